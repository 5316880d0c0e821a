"""The rig's other instruments: pressure taps, torque sensor, encoder and inflow probes. Arrays in, datasets out."""

from pivcore.rig.air import Air, air_properties, hot_wire_speed
from pivcore.rig.binning import phase_average
from pivcore.rig.blade import blade_loads
from pivcore.rig.camber import cambered_section, critical_amplification, virtual_camber
from pivcore.rig.inflow import inflow_statistics, probe_stops
from pivcore.rig.motion import Motion, motion_from_azimuth, motion_from_encoder, motion_from_pulses, motion_from_speed
from pivcore.rig.performance import parasitic_torque, rotor_performance
from pivcore.rig.periodic import harmonic_fit, surge_phase
from pivcore.rig.probe_summary import inflow_summary
from pivcore.rig.pulse_width import motion_from_pulse_width
from pivcore.rig.spectrum import unresolved_energy, velocity_spectrum
from pivcore.rig.tap_record import measured_flow, tap_record_loads
from pivcore.rig.taps import section_coefficients, tap_positions, tap_weights
from pivcore.rig.torque import average_torque
from pivcore.rig.tubing import correct_tubing

__all__ = [
    "Air",
    "Motion",
    "air_properties",
    "average_torque",
    "blade_loads",
    "cambered_section",
    "correct_tubing",
    "critical_amplification",
    "harmonic_fit",
    "hot_wire_speed",
    "inflow_statistics",
    "inflow_summary",
    "measured_flow",
    "motion_from_azimuth",
    "motion_from_encoder",
    "motion_from_pulse_width",
    "motion_from_pulses",
    "motion_from_speed",
    "parasitic_torque",
    "phase_average",
    "probe_stops",
    "rotor_performance",
    "section_coefficients",
    "surge_phase",
    "tap_positions",
    "tap_record_loads",
    "tap_weights",
    "unresolved_energy",
    "velocity_spectrum",
    "virtual_camber",
]
