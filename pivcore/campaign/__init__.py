"""Whole campaigns and batches of pairs: settings, scheduling, and results that resume."""

from pivcore.batch.run import piv_batch
from pivcore.campaign.check_settings import CheckSettings
from pivcore.campaign.film.settings import FilmSettings
from pivcore.campaign.rows import Film, Recording
from pivcore.campaign.run import run_campaign
from pivcore.campaign.settings import Campaign, read_campaign
from pivcore.jobs.summary import Summary
from pivcore.sources.calibration import read_calibration, write_calibration

__all__ = [
    "Campaign",
    "CheckSettings",
    "Film",
    "FilmSettings",
    "Recording",
    "Summary",
    "piv_batch",
    "read_calibration",
    "read_campaign",
    "run_campaign",
    "write_calibration",
]
