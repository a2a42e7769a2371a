load $1/eccentric.csv
star mass=0.9 mass_error=0.05
planet add P=71.3 K=42 e=0.8 omega=250 tp=2459510
planet add P=19.3 K=3.5 tc=2459505
regress fwhm
trend 2
trend 1 dataset=south
harmonic north P=365.25
noise multiplicative dataset=south
noise regularized dataset=north
fit
