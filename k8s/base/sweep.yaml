name: five-papers
data: /data/chbmit
protocol: prospective
models: [bandpower, sts-hgcn-al, stgat, hgcn-tc-pf, clep-sts-net, mb-dmgc-cwtffnet]
trials: 20
max_epochs: 50
