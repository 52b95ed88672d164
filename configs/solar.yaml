# A small photovoltaic system as a live fault tree, after Mostafa and Lazarova-Molnar. It has no sensors: alarms
# arrive as events, such as {"event": "fault", "component": "fuse_aging"}, and then "cleared" or "repair".
# The tree and the failure rates are theirs, and so are the mean repair times and the costs of the interconnect
# and the fuse. The other costs, the levels, the learning and the edge are our choice.
models:
  solar:
    description: A photovoltaic system's fault tree, learning its failure rates from alarms
    inputs:
      hours: {unit: h}                # in service; the only reading, which also shows that the site is alive
    age: hours
    horizon: 24                       # pf is the chance of losing the supply within a day
    levels: {safe: 2.1, low: 1.7, medium: 1.3}     # a lost day of sun calls for less than a structure's 3.7

    system:
      gates:                          # the top event is the gate that no other uses
        no_supply: {or: [fuse, breakers, module, cable]}
        fuse:      {or: [fuse_aging, fuse_fitting]}
        breakers:  {and: [breaker_1, breaker_2]}
        module:    {or: [panel, interconnect, grounding, short_circuit, rack]}
        panel:     {or: [glass, soiling, shading, cell, solder, hot_spot, diode, encapsulant]}
        cable:     {or: [insulation, cable_aging]}
      events:                         # rate: per hour. learn: update it from faults. repair: mean hours
        fuse_aging:    {rate: 1.0e-7,   repair: 4,  cost: 150}
        fuse_fitting:  {rate: 2.0e-7,   repair: 4,  cost: 150}
        breaker_1:     {rate: 8.0e-7,   repair: 10, cost: 120}
        breaker_2:     {rate: 8.0e-7,   repair: 10, cost: 120}
        interconnect:  {rate: 8.46e-5,  repair: 24, cost: 100, learn: true}
        grounding:     {rate: 4.9e-5,   repair: 24, cost: 300, learn: true}
        glass:         {rate: 3.0e-7,   repair: 24, cost: 500}
        soiling:       {rate: 1.3e-6,   repair: 8,  cost: 80}
        shading:       {rate: 8.8e-6,   repair: 8,  cost: 200}
        cell:          {rate: 1.115e-4, repair: 48, cost: 500, learn: true}
        solder:        {rate: 1.487e-4, repair: 48, cost: 400, learn: true}
        hot_spot:      {rate: 1.01e-5,  repair: 24, cost: 500, learn: true}
        diode:         {rate: 2.1e-6,   repair: 24, cost: 150}
        short_circuit: {rate: 5.2e-6,   repair: 12, cost: 250}
        rack:          {rate: 7.29e-5,  repair: 48, cost: 700, learn: true}
        encapsulant:   {rate: 5.7e-5,   repair: 48, cost: 600, learn: true}
        insulation:    {rate: 1.0e-7,   repair: 4,  cost: 200}
        cable_aging:   {rate: 2.0e-7,   repair: 4,  cost: 200}
      edges:                          # one breaker alone carries all the current, and overheats
        - {from: breaker_1, to: breaker_2, factor: 2000}
        - {from: breaker_2, to: breaker_1, factor: 2000}

assets:
  solar-1: {model: solar}
  "solar-*": {model: solar}
