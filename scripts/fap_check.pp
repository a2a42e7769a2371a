# Simulated false-alarm probabilities beside the analytic ones, as in Baluev 2015, Fig. 5.
#   planetpack scripts/fap_check.pp FILE PERIOD TRIALS FOLDER
# The paper's case is the ELODIE velocities of 51 Peg, with a period of 4.23.
load $1
planet add P=$2
fit
montecarlo periodogram kepler emax=0   fmax=0.1 trials=$3 summary=$4/e0.dat
montecarlo periodogram kepler emax=0.3 fmax=0.1 trials=$3 summary=$4/e3.dat
montecarlo periodogram kepler emax=0.6 fmax=0.1 trials=$3 summary=$4/e6.dat
montecarlo periodogram kepler emax=0.8 fmax=0.1 trials=$3 summary=$4/e8.dat
montecarlo periodogram harmonics=2     fmax=0.1 trials=$3 summary=$4/h2.dat
