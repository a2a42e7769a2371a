"""Periodograms, their frequency bands and peaks, and false-alarm probabilities (FAPs).

Frequencies are in cycles a day, and T is the time span of the data in days, so a peak is about 1/T
wide. Two measures of power appear throughout:

- Z~, the modified log-likelihood ratio of Baluev 2013, eq. 14, between the base model with a trial
  signal and the base model alone.
- p, the fraction of chi^2 that the signal removes: Zechmeister & Kuerster 2009, eq. 4.
"""
