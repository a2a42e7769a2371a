format: planetpack-py session
version: 2
seed: 0
data:
- 0
- 1
model:
  epoch: 2459609.0
  automatic_epoch: true
  star_mass: null
  star_mass_error: 0.0
  star_radius: null
  planets:
  - b
  terms:
  - kind: offset
    dataset: active
  - kind: offset
    dataset: active_2
  - kind: offset
    dataset: active.fwhm
  - kind: offset
    dataset: active_2.fwhm
  noise:
    active: additive
    active_2: additive
    active.fwhm: additive
    active_2.fwhm: additive
  processes:
  - name: gp
    kernel_name: mep
    datasets: []
    separate: true
    indicators:
    - fwhm
  - name: red
    kernel_name: exponential
    datasets: []
    separate: false
    indicators: []
  interacting: []
  coplanar: true
  values:
    b.P: 5.784141343134327
    b.K: 3.34684824363835
    b.e: 0.07423850457387687
    b.omega: 59.169276482832764
    b.lambda: 300.0978174085685
    active.offset: -3.2075510887691068
    active_2.offset: -4.655949736130299
    active.fwhm.offset: 6885.149428801571
    active_2.fwhm.offset: 6883.5329386371595
    active.jitter2: 0.7932143585602115
    active_2.jitter2: 11.476853349602974
    active.fwhm.jitter2: 0.47697514221231413
    active_2.fwhm.jitter2: -1.3386595449002376
    active.gp.sigma: 1.9351149364841744
    active.gp.slope: 10.035038468074031
    active_2.gp.sigma: 4.176801961817624
    active_2.gp.slope: 12.155562889728495
    active.fwhm.sigma: 8.973092121944237
    active.fwhm.slope: 9.908592563932054
    active_2.fwhm.sigma: 9.745430208342183
    active_2.fwhm.slope: 11.80123243964529
    gp.P: 24.122053846016293
    gp.tau: 144.78884966523785
    gp.w: 0.49961753877490467
    red.sigma: 0.0
    red.tau: 0.3
  fixed:
    red.tau: 0.3
  priors:
    '*.e': beta(1,3)
    b.tc: normal(2459501.45,0.1)
  unsettled: []
  own_jitter: []
  named: {}
  chosen:
  - gp.P
  - red.tau
  findings:
    b:
      period: 5.8
      log10_fap: -4.5
      doubts:
      - fwhm varies with the same period
      held: {}
kept:
  plain:
    data:
    - 0
    - 1
    model:
      epoch: 2459609.0
      automatic_epoch: true
      star_mass: null
      star_mass_error: 0.0
      star_radius: null
      planets: []
      terms:
      - kind: offset
        dataset: active
      - kind: offset
        dataset: active_2
      noise:
        active: additive
        active_2: additive
      processes: []
      interacting: []
      coplanar: true
      values:
        active.offset: -2.5086536677626037
        active_2.offset: -2.3139375550211443
        active.jitter2: 16.07283424838286
        active_2.jitter2: 30.55837556215848
      fixed: {}
      priors: {}
      unsettled: []
      own_jitter: []
      named: {}
      chosen: []
      findings: {}
datasets:
- name: active
  source: data/active.dat
  julian: true
  columns:
  - fwhm
  - fwhm_err
  rows: |
    2459500.15408 0.24 1.27 6883.58 2.0
    2459507.2541 -0.68 1.07 6896.83 2.0
    2459510.35327 -8.18 1.17 6880.96 2.0
    2459511.27805 -1.72 0.89 6879.85 2.0
    2459512.27888 -2.09 1.12 6883.34 2.0
    2459520.34502 -9.47 1.19 6880.52 2.0
    2459523.30713 0.62 1.27 6878.77 2.0
    2459524.36571 0.42 0.9 6881.23 2.0
    2459525.23423 -2.95 1.21 6885.52 2.0
    2459530.30218 -1.99 0.89 6895.48 2.0
    2459533.1961 -0.55 1.19 6893.49 2.0
    2459540.37538 0.08 0.84 6885.39 2.0
    2459544.25397 -8.52 0.89 6879.48 2.0
    2459545.30151 -2.64 1.02 6874.35 2.0
    2459546.34651 -3.29 0.96 6880.5 2.0
    2459547.39623 -3.07 0.9 6879.75 2.0
    2459551.32435 4.19 1.08 6894.11 2.0
    2459555.35737 -1.62 1.09 6900.01 2.0
    2459556.20519 -1.46 1.14 6897.47 2.0
    2459560.38621 -6.66 1.23 6892.07 2.0
    2459561.33222 -5.44 1.1 6891.47 2.0
    2459562.26048 -4.8 0.84 6892.56 2.0
    2459563.33369 0.67 1.02 6888.39 2.0
    2459567.17863 -10.05 0.84 6879.7 2.0
    2459568.34633 -7.5 1.16 6877.75 2.0
    2459580.29043 2.56 0.82 6909.37 2.0
    2459585.36204 -3.31 0.83 6891.85 2.0
    2459590.1571 -9.21 1.14 6884.33 2.0
    2459596.35446 -0.49 1.27 6887.52 2.0
    2459597.2121 -0.64 1.21 6883.15 2.0
    2459599.28175 4.09 1.22 6893.98 2.0
    2459602.32021 2.38 0.9 6906.24 2.0
    2459603.36172 6.23 1.25 6907.61 2.0
    2459613.16796 -7.97 0.94 6884.82 2.0
    2459617.2781 -4.69 1.19 6881.81 2.0
- name: active_2
  source: data/active.dat
  julian: true
  columns:
  - fwhm
  - fwhm_err
  rows: |
    2459620.29201 -2.76 1.19 6884.56 2.0
    2459621.26772 -2.56 1.29 6883.83 2.0
    2459622.19642 -0.4 0.82 6890.16 2.0
    2459623.29632 1.31 1.24 6893.98 2.0
    2459629.2895 3.25 1.09 6903.67 2.0
    2459641.26241 -4.7 1.12 6887.51 2.0
    2459647.1985 -3.6 0.81 6886.64 2.0
    2459648.15485 -3.86 0.97 6888.43 2.0
    2459657.17473 -4.18 0.95 6887.97 2.0
    2459663.30993 -1.48 1.02 6882.29 2.0
    2459664.34615 -4.8 1.24 6886.6 2.0
    2459666.23696 -3.78 1.17 6887.94 2.0
    2459668.19568 16.3 1.01 6891.82 2.0
    2459674.27231 0.29 0.89 6890.66 2.0
    2459676.30602 -1.43 0.96 6896.77 2.0
    2459688.34077 -2.5 1.25 6888.07 2.0
    2459690.1516 -1.04 1.15 6891.14 2.0
    2459692.25292 -0.97 1.21 6894.86 2.0
    2459705.21386 -14.93 1.05 6875.07 2.0
    2459712.36753 -0.64 1.14 6883.51 2.0
    2459714.34295 2.79 1.0 6895.11 2.0
    2459723.3549 -4.93 1.03 6879.9 2.0
    2459727.33447 -9.13 1.25 6878.21 2.0
    2459731.22848 -13.34 1.21 6864.51 2.0
    2459736.20881 2.98 0.85 6884.67 2.0
    2459742.35192 -3.71 0.8 6889.88 2.0
    2459743.18789 -4.98 1.08 6887.01 2.0
complete: true
