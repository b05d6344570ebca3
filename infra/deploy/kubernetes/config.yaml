# The settings that are not secret. The Secret panjika-settings adds the others as variables.
#
# Every pod sets `enableServiceLinks: false`. Otherwise a Service named panjika-redis, for one,
# would give it PANJIKA_REDIS_PORT, which Panjika refuses as an unknown setting.
apiVersion: v1
kind: ConfigMap
metadata:
  name: panjika
  namespace: panjika
data:
  panjika.toml: |
    listen = "0.0.0.0:8080"
    key_file = "/var/lib/panjika/keys.json"
    # Change these two: your address, and the network of your ingress's pods.
    public_url = "https://register.example"
    trusted_proxies = ["192.0.2.0/24"]

    # Each process may open this many. At most there are 10 api, 4 uploads and 2 background pods,
    # 2 more of each during a rollout (one starting, one stopping), a migration and a backup.
    # 24 x 40 = 960, so the server needs max_connections = 1000.
    [postgres.main]
    connections = 40
