# Guo et al. 2023 on CHB-MIT: Tables III and V. It trains Preictal's way; `preictal reproduce` follows the paper.
name: clep-sts-net
data: ../data/chbmit # or give --data
protocol: clep
patients: [chb01, chb02, chb03, chb05, chb06, chb07, chb08, chb09, chb10, chb11,
           chb13, chb14, chb16, chb17, chb18, chb20, chb21, chb22, chb23]
models:
  - clep-sts-net
  - dcnn-bilstm/wide
  - stft-cnn
  - ce-stsenet
  - clep-sts-net/without-spectral-pyramid
  - clep-sts-net/without-temporal-pyramid
  - clep-sts-net/without-clep
  - clep-sts-net/without-sdgcn
  - clep-sts-net/without-tal
trials: 1
max_epochs: 100
