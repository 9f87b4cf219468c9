# The config of docker-compose.yml, which publishes its ports on the host's loopback only.
server:
  open: true
  publicUrl: http://localhost:8470

rules:
  - { name: slow, signal: moving, above: 100ms, clearAt: 80ms, minSamples: 5 }

channels:
  mail: { type: email, smtp: 'smtp://mail:1025', from: lagwatch@example.com, to: [ops@example.com] }
