# A scheduler that is running already. Its workers need the same sdtr and numba.
cluster:
  address: tls://127.0.0.1:8786
  tls: {ca_file: ca.pem, cert: client.pem, key: client.key}
