# Find and weigh a simulated eccentric planet. Figures and tables go to the folder $1.
load $HERE/../data/eccentric.csv
star mass=0.9

echo "A sinusoid is a poor match for an orbit of e = 0.8:"
periodogram peaks=3
echo "A Keplerian signal is a good one:"
periodogram kepler peaks=3
plot periodogram out=$1/periodogram.png
planet add peak=1
fit

echo "With that planet in the model, a second one appears:"
periodogram peaks=3
planet add peak=1
fit
plot phase b
plot data out=$1/data.png
plot phase out=$1/phase.png
plot summary out=$1/summary.png
show paper out=$1/parameters.tex
save $1/session.yaml
