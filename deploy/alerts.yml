groups:
  - name: ranbus
    rules:
      - alert: BrokerDown
        expr: up{job="ranbus"} == 0
        for: 1m
      - alert: SlotsLate
        expr: >
          rate(ranbus_late_slots_total[5m]) + rate(ranbus_skipped_ticks_total[5m])
          > 0.01 * rate(ranbus_slots_total[5m])
        for: 5m
      - alert: RrhOverloaded
        expr: ranbus_congestion > 1
        for: 5m
