# One node for development. src/search.rs appends the security setting, ports and paths.
cluster.name: panjika
node.name: panjika
discovery.type: single-node
network.host: 127.0.0.1

# A developer's disk is often fuller than the watermarks, which would make indices read-only.
cluster.routing.allocation.disk.threshold_enabled: false
