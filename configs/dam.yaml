# An arch dam, watched by two pendulums whose readings follow the reservoir, the season and the air.
# The constants, noise, bias and limits were fitted to the years 2000 to 2007 of a real dam (ICOLD 2022
# benchmark, theme A; github.com/CivML-PolyMtl/OpenBDLM), whose file is not shipped:
#
#     twin calibrate dam icold_dam.csv --out fitted.yaml --until 2008-01-01 --hold slip=0 --fit 'cb*'
#     twin replay fitted.yaml icold_dam.csv
#
# Everything marked ILLUSTRATIVE is made up, so these indices say nothing about the safety of the real dam.
models:
  dam:
    description: "An arch dam's pendulums against a seasonal model, with an illustrative limit."
    time: {source: date}
    inputs:
      level:        {range: [150, 240], unit: m}
      temp_anomaly: {range: [-25, 25], unit: K}   # the air's temperature, less its seasonal part
      # The twin works these out from the readings' times.
      day:        {calendar: day_of_year}
      elapsed:    {days_since: 2004-01-01}
      air_week:   {average: {of: temp_anomaly, over: 7d}}
      air_months: {average: {of: temp_anomaly, over: 60d}}
    constants:                        # mm
      cb2_zero: -15.068
      cb2_h1: 11.475
      cb2_h2: 8.6372
      cb2_h3: 2.067
      cb2_s1: 5.0765
      cb2_c1: 8.1888
      cb2_s2: -1.802
      cb2_c2: 0.5511
      cb2_trend: 0.031
      cb2_day: -0.139
      cb2_week: -0.42385
      cb2_months: -0.1928
      cb3_zero: -2.508
      cb3_h1: 3.3854
      cb3_h2: 1.604
      cb3_h3: 0.03021
      cb3_s1: 0.3753
      cb3_c1: 0.74699
      cb3_s2: 0.1462
      cb3_c2: 0.1303
      cb3_trend: 0.1204
      cb3_day: -0.000144
      cb3_week: -0.008586
      cb3_months: 0.00749
    variables:
      # How far the foundation has moved downstream for good.
      slip:      {distribution: normal, mean: 0, std: 0.3, lasting: true, unit: mm}   # ILLUSTRATIVE
      tolerable: {distribution: normal, mean: 36, std: 4, unit: mm}                   # ILLUSTRATIVE
    derived:                          # hydrostatic, seasonal, trend and thermal terms
      head: "(level - 215) / 20"
      season: "2 * pi * day / 365.25"
      years: "elapsed / 365.25"
      crest: >-
        cb2_zero + cb2_h1 * head + cb2_h2 * head**2 + cb2_h3 * head**3
        + cb2_s1 * sin(season) + cb2_c1 * cos(season) + cb2_s2 * sin(2 * season) + cb2_c2 * cos(2 * season)
        + cb2_trend * years + cb2_day * temp_anomaly + cb2_week * air_week + cb2_months * air_months
      base: >-
        cb3_zero + cb3_h1 * head + cb3_h2 * head**2 + cb3_h3 * head**3
        + cb3_s1 * sin(season) + cb3_c1 * cos(season) + cb3_s2 * sin(2 * season) + cb3_c2 * cos(2 * season)
        + cb3_trend * years + cb3_day * temp_anomaly + cb3_week * air_week + cb3_months * air_months
    sensors:
      cb2:
        predict: "crest + slip"
        unit: mm
        noise: 0.204
        bias: {std: 2.14, correlation_time: 14.4d}
        residual_limit: 2.0
        shift_limit: 1.28
      cb3:
        predict: "base + slip"
        unit: mm
        noise: 0.00484
        bias: {std: 0.858, correlation_time: 1.39y}
        residual_limit: 2.81
        shift_limit: 2.6
    components:
      arch: {limit_state: "tolerable - crest - slip"}

assets:
  dam: {model: dam}
