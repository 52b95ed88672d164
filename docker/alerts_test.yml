# promtool test rules docker/alerts_test.yml
# Each case lists every alert that fires, so it also shows that the others stay quiet.
rule_files: [alerts.yml]
tests:
  - name: a healthy twin is quiet
    interval: 1m
    input_series:
      - &up {series: 'up{job="twin"}', values: 1x70}
      - &ready {series: twin_ready, values: 1x70}
      - {series: 'twin_asset_level{asset="a"}', values: 0 2x69}
      - {series: 'twin_asset_status{asset="a"}', values: 0x70}
      - {series: 'twin_asset_readings_total{asset="a"}', values: 0+5x70}
      - {series: twin_assets_omitted, values: 0x70}
      - {series: twin_lag_seconds, values: 0.2x70}
      - {series: twin_config_ok, values: 1x70}
      - {series: twin_faults_total, values: 3x70}
      - {series: 'twin_refreshes_total{result="done"}', values: 0+1x70}
      - {series: 'twin_rejected_total{reason="duplicate"}', values: 0+1x70}
    promql_expr_test:
      - &firing
        expr: count by (alertname, asset) (ALERTS{alertstate="firing"})
        eval_time: 70m
        exp_samples: []

  - name: high risk fires at once, medium risk only if it lasts
    interval: 30s
    input_series:
      - *up
      - {series: 'twin_asset_level{asset="gust"}', values: 0 4 0x20}
      - {series: 'twin_asset_level{asset="worn"}', values: 3x22}
      - {series: 'twin_asset_level{asset="passing"}', values: 3x6 0x15}
      - {series: 'twin_asset_level{asset="broken"}', values: 4x22}
    alert_rule_test:
      - eval_time: 1m
        alertname: AssetAtHighRisk
        exp_alerts:
          - {exp_labels: {asset: gust, severity: critical}, exp_annotations: {summary: gust is at high risk.}}
          - {exp_labels: {asset: broken, severity: critical}, exp_annotations: {summary: broken is at high risk.}}
    promql_expr_test:
      - <<: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="AssetAtMediumRisk", asset="worn"}', value: 1}
          - {labels: '{alertname="AssetAtHighRisk", asset="broken"}', value: 1}

  - name: assets whose risk is not known
    interval: 1m
    input_series:
      - *up
      - *ready
      - {series: 'twin_asset_status{asset="silent"}', values: 3x70}
      - {series: 'twin_asset_status{asset="odd"}', values: 2x67 1x2}
      - {series: 'twin_asset_status{asset="blip"}', values: 0x68 2 2}
      - {series: twin_assets_omitted, values: 12x70}
    promql_expr_test:
      - <<: *firing
        exp_samples:
          - {labels: '{alertname="AssetStale", asset="silent"}', value: 1}
          - {labels: '{alertname="AssetInDoubt", asset="odd"}', value: 1}
          - {labels: '{alertname="AssetsOmitted"}', value: 1}

  - name: sensors, periods and fatigue
    interval: 1m
    input_series:
      - *up
      - *ready
      - {series: 'twin_period_level{asset="peaks"}', values: 3x70}
      - {series: 'twin_period_level{asset="mild"}', values: 2x70}
      - {series: 'twin_sensor_unexplained{asset="drifting"}', values: 0x54 1 1 0 1 1 1 0 1 1 1 0 1 1 1 1 0}
      - {series: 'twin_sensor_unexplained{asset="spike"}', values: 0x68 1 1}
      - {series: 'twin_channel_fault{asset="dead"}', values: 1x70}
      - {series: 'twin_channel_fault{asset="hiccup"}', values: _x68 1 1}
      - {series: 'twin_damage{asset="old", estimate="p95"}', values: 0+0.01x70}
      - {series: 'twin_damage{asset="young", estimate="p95"}', values: 0.2x70}
      - {series: 'twin_discarded{asset="loose"}', values: 0+3x70}
      - {series: 'twin_discarded{asset="once"}', values: 0x66 900x3}
    promql_expr_test:
      - <<: *firing
        exp_samples:
          - {labels: '{alertname="PeriodAtRisk", asset="peaks"}', value: 1}
          - {labels: '{alertname="SensorUnexplained", asset="drifting"}', value: 1}
          - {labels: '{alertname="ChannelFault", asset="dead"}', value: 1}
          - {labels: '{alertname="FatigueDamageHigh", asset="old"}', value: 1}
          - {labels: '{alertname="FatigueSamplesLeftOut", asset="loose"}', value: 1}

  - name: a lost broker is one alert, not one for each asset
    interval: 1m
    input_series:
      - *up
      - {series: twin_ready, values: 0x70}
      - {series: 'twin_asset_status{asset="a"}', values: 3x70}
      - {series: 'twin_channel_fault{asset="a"}', values: 1x70}
    promql_expr_test:
      - {<<: *firing, exp_samples: [{labels: '{alertname="TwinNotReady"}', value: 1}]}

  - name: a twin that stops answering
    interval: 1m
    input_series: [{series: 'up{job="twin"}', values: 1x67 0x2}]
    promql_expr_test:
      - &down {<<: *firing, exp_samples: [{labels: '{alertname="TwinDown"}', value: 1}]}

  - name: a twin that is no target at all
    interval: 1m
    input_series: [{series: 'up{job="other"}', values: 1x70}]
    promql_expr_test: [*down]

  - name: a twin in trouble
    interval: 1m
    input_series:
      - *up
      - {series: twin_lag_seconds, values: 0+1x70}
      - {series: twin_config_ok, values: 1x69 0}
      - {series: twin_faults_total, values: 0x65 1x4}
      - {series: 'twin_refreshes_total{result="failed"}', values: 0x65 1x4}
      - {series: 'twin_rejected_total{reason="malformed"}', values: 0+1x70}
      - {series: 'twin_rejected_total{reason="late"}', values: 0x65 1x4}
    promql_expr_test:
      - <<: *firing
        exp_samples:
          - {labels: '{alertname="TwinLagging"}', value: 1}
          - {labels: '{alertname="TwinConfigRefused"}', value: 1}
          - {labels: '{alertname="TwinFailing"}', value: 2}
          - {labels: '{alertname="TwinRejecting"}', value: 1}
