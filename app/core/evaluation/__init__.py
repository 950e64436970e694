"""Judging forecasts against the lives that followed, by cross-validation over units.

folds        which units each fit leaves out, and what its forecasts may know
truths       the life that a forecast is scored against, where restorations followed it
metrics      the CRPS, coverage and errors of forecasts for units that failed
brier        the integrated Brier score, in which survivors count
replay       what following the replacement advice would have cost
comparison   a quick paired comparison of fits with each other and with age alone
backtest     the scores and the replay together, for a fleet
"""

FRACTIONS = (0.3, 0.6, 0.9)
"""The fractions of life at which to forecast. A judgement: early, midway and late."""
ALPHA, HORIZON_BAND = 0.2, 0.1
"""The tolerances of alpha-lambda accuracy and of the prognostic horizon. Both are judgements."""
