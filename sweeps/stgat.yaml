# Wang et al. 2023 (JBHI) on CHB-MIT: both halves of Table VI, with the baselines of Table V.
name: stgat
data: ../data/chbmit # or give --data
protocol:
  - stgat
  - {base: stgat, split: leave-one-patient-out}
models: [stgat, stgat/pearson, gcn, gat, gru]
trials: 1
max_epochs: 100
