apiVersion: 1
providers:
  - name: Spikewatch
    # Anonymous users have had 404s for dashboards that are in no folder.
    folder: Spikewatch
    folderUid: spikewatch
    type: file
    options:
      path: /etc/grafana/dashboards
