seed 7
load $1/eccentric.csv
star mass=0.9 mass_error=0.05
planet add P=71.3 K=42 e=0.8 omega=250 tp=2459510
planet add P=19.3 K=3.5 tc=2459505
planet rename c inner
prior inner.P=normal(19.3,0.01) inner.tc=normal(2459505,0.3) *.e=beta(0.867,3.03)
prior b.K=uniform(0,100) *.jitter=modjeffreys(1,20)
prior
fit
interval inner.K
sample ess=400
fit
