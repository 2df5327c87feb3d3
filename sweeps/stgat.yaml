# Wang et al. 2023 (JBHI) on CHB-MIT: both halves of Table VI, with the baselines of Table V and the sizes of Table VIII.
name: stgat
data: ../data/chbmit # or give --data
protocol:
  - stgat
  - {base: stgat, split: leave-one-patient-out}
models: [stgat, stgat/pearson, gcn, gat, gru, stgat/layers=1, stgat/layers=3, stgat/heads=4+8, stgat/heads=8,
         stgat/hidden=2, stgat/hidden=4, stgat/hidden=8, stgat/hidden=16, stgat/hidden=32, stgat/hidden=128]
trials: 1
max_epochs: 100
