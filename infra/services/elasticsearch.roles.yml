# The roles of a secured engine, for tests. src/search.rs gives each a user of the same name.
panjika:
  cluster: [monitor]
  indices:
    - names: [pupils, pupils-*]
      privileges: [manage, read, write]
reader:
  indices:
    - names: [pupils, pupils-*]
      privileges: [manage, read]
stranger:
  indices:
    - names: [others]
      privileges: [read]
