"""Measurements too long for the tests. Run each from the checkout, as `python -m benchmarks.NAME`.

scoreboard                                       distance from exact posteriors, and its cost
peers.{against_time,against_calls,populations}   sbi and emcee on the same problems
validation.{faults,false_alarms,consistency}     what `star validate` finds, rightly or not
pantheon.{results,plus}                          real surveys, beside their published analyses
reweighting                                      a table as the simulator, beside a closed form
paper.{headline,cost}                            the paper's result, and its network's cost
performance.{speed,sharing,kills}                speed, a shared machine, and interruptions

`populations/` and `supernovae.py` hold the problems, `scores.py` compares draws with exact ones,
and `runner.py` reads the command line and measures processes.
"""
