load $1/quiet.dat
evidence max=1 pmin=5
inject trials=200 pmin=2 pmax=200
fit
