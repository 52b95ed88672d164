# The bearings of 72 pumps, with a hazard fitted to five years of history. 24 pumps have sensors.
# The method is from Amiruddin and Papadopoulou, "A reliability-driven digital twin framework for maintenance
# scheduling" (2026). The history is simulated, by the pumps plant, and the costs are our choice.
models:
  pumps:
    description: A fleet of pumps, some monitored, with a hazard fitted to their history
    age: days                         # the input that counts usage
    horizon: 30                       # pf is the chance of failing within this many more
    levels: {safe: 2.0, low: 1.65, medium: 1.3}     # a pf of 2%, 5% and 10% a month: a failure costs only money
    inputs:
      days: {}
      duty: {}                        # water or slurry
      load: {unit: "%"}
      vibration: {unit: mm/s}         # only monitored pumps send these two
      temperature: {unit: °C}
    components:
      bearing:
        survival:
          history: pumps_history.csv  # a row a reading for monitored pumps, and a row a life for the others
          unit: pump
          start: fitted               # dates; with a column of ages, write 'age' instead of these three
          end: date
          age_unit: days
          failed: failed
          covariates: [duty, load, vibration, temperature]
    bow_ties:                         # frequencies are per day; the barriers and their figures are our choice
      seizure:                        # the top event
        threats:
          bearing_failure: {event: bearing, barriers: [operator_round, motor_trip]}
          dry_running: {frequency: 0.002, barriers: [level_switch, motor_trip]}
        consequences:
          lost_output: {barriers: [spare_pump]}
          spill: {barriers: [seal, bund]}
        barriers:                     # each one's chance of failing; 'fault' and 'cleared' events override it
          operator_round: {probability: 0.3}
          motor_trip: {probability: 0.02}
          level_switch: {rate: 2.0e-4, hidden: true}     # builds up until an inspection
          spare_pump: {probability: 0.05}
          seal: {probability: 0.4}
          bund: {probability: 0.01}
    maintenance:                      # see 'twin plan pumps'; durations are in days
      components:
        bearing: {preventive_cost: 2000, failure_cost: 12000, preventive_time: 1, repair_time: 3, lead_time: 10}
      downtime_cost: 500              # a day
      units: 72
      crews: 2
      min_availability: 0.99

assets:
  "pump-*": {model: pumps}
