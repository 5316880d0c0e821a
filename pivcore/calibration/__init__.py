"""Calibration of one camera or two. Its public names are those in `pivcore.velocimetry` and `pivcore.stereo`.

picture -> marks on a lattice -> places on the target -> mapping
           (marks, pattern)      (labelling; for two     (one camera: target, fit;
                                  origin, matching)       two: plates, camera, sheet)
"""
