# Levels: 0 safe, 1 unknown, 2 low, 3 medium, 4 high. Statuses: 0 ok, 1 unresolved, 2 unexplained, 3 stale.
groups:
  - name: assets
    rules:
      - alert: AssetAtHighRisk
        # At once, and held for a minute, so that gusts do not make it flap.
        expr: max_over_time(twin_asset_level[1m]) == 4
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.asset }} is at high risk."}
      - alert: AssetAtMediumRisk
        expr: twin_asset_level >= 3 unless max_over_time(twin_asset_level[1m]) == 4
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.asset }} has been at medium risk for 5 minutes."}
      - alert: AssetStale
        # A twin that is not ready marks all its assets stale, and TwinNotReady says that once.
        expr: twin_asset_status == 3 and on (job, instance) twin_ready == 1
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "A channel of {{ $labels.asset }} is silent, refused or frozen, so its risk is unknown."}
      - alert: AssetInDoubt
        expr: twin_asset_status > 0 < 3
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The twin cannot explain or resolve the readings of {{ $labels.asset }}."}
      - alert: PeriodAtRisk
        # The level alerts fire too. This one says that the cause is a load that has not come yet.
        expr: twin_period_level >= 3
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.component }} of {{ $labels.asset }} is at risk over the reference period."}
      - alert: SensorUnexplained
        # Over half of the time, since a sensor that drifts slowly crosses its limit back and forth.
        expr: avg_over_time(twin_sensor_unexplained[10m]) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.sensor }} of {{ $labels.asset }} disagrees with the model. Check both it and the structure."}
      - alert: ChannelFault
        expr: twin_channel_fault == 1 and on (job, instance) twin_ready == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.channel }} of {{ $labels.asset }} is {{ $labels.fault }}."}
      - alert: FatigueDamageHigh
        # A capacity is usually about 1. Damage warns however short the horizon that β looks ahead.
        expr: twin_damage{estimate="p95"} >= 0.5
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.component }} of {{ $labels.asset }} may have used half of its fatigue life."}
      - alert: FatigueSamplesLeftOut
        # A gauge has an odd bad sample. It is failing when every five minutes of half an hour has some.
        expr: delta(twin_discarded[5m]) > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "Samples for {{ $labels.component }} of {{ $labels.asset }} keep being left out. Check its gauge."}
      - alert: AssetsOmitted
        expr: twin_assets_omitted > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $value }} assets have no series, and so no alerts. Raise http.max_series."}

  - name: service
    rules:
      - alert: TwinDown
        expr: up{job="twin"} == 0 or absent(up{job="twin"})
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The twin does not answer. Nobody is watching its assets."}
      - alert: TwinNotReady
        expr: twin_ready == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} takes no readings. Its /readyz says why."}
      - alert: TwinLagging
        expr: twin_lag_seconds > 5
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} is falling behind its readings. Add a shard."}
      - alert: TwinRejecting
        expr: rate(twin_rejected_total{reason!="duplicate"}[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Messages keep being refused as {{ $labels.reason }}. See the rejected topics."}
      - alert: TwinFailing
        expr: increase(twin_faults_total[15m]) > 0 or increase(twin_refreshes_total{result="failed"}[15m]) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} failed on an asset or a bank. See its log."}
      - alert: TwinConfigRefused
        expr: twin_config_ok == 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} refused its new config, and runs the old one."}
