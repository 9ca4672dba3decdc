# Reference configuration of regent, with every key.
#
# `regent init` writes a first /etc/regent/regent.yaml; copy from here what you
# want to add. Then run `regent check` and `regent reload`. Settings marked
# [restart] take effect at the next `regent restart` instead.
#
# The values that are not commented out are the defaults, except for the
# cluster's name, its members, its links and its address. One file can serve
# every supervisor and witness. Durations need a unit: 300ms, 30s, 5m.

# The same on every box. Other clusters' messages are dropped. [restart]
cluster: edge-1

# Which of the members below this box is. Default: the host name. [restart]
#node: a

# 64 hex digits a line. The first key signs, and all verify. Only the agent's
# user may read it: chown regent FILE && chmod 600 FILE
key_file: /etc/regent/cluster.key

# Epochs, vetoes, history and documents. [restart]
state_dir: /var/lib/regent

# The commands reach the agent here. [restart]
socket: /run/regent/regent.sock

# UDP and TCP between members. Managed nodes use port + 2. [restart]
port: 7577

# Two to five. The higher id wins a tie. The n-th addresses of two members form
# one heartbeat path; two paths on separate links are advised. A supervisor
# that is not allowed never leads. [restart, except allowed and fence]
supervisors:
  - {name: a, id: 1, addresses: [198.51.100.1, 192.0.2.1]}
  - {name: b, id: 2, addresses: [198.51.100.2, 192.0.2.2], allowed: true}
# A supervisor with a fence is switched off before it is replaced. Put one into
# each entry, instead of setting takeover.fence. Secrets go into the params_file.
# fence: {agent: fence_ipmilan, params: {ip: 203.0.113.201, lanplus: 1},
# params_file: /etc/regent/a.fence, timeout: 60s, interval: 20s}

# A witness votes and never leads. With one, or with three supervisors, the
# cluster is in quorum mode. [restart]
#witnesses:
#  - {name: w, addresses: [198.51.100.9, 192.0.2.9]}

# Each entry is a group, and the supervisor with more groups up gets the role.
required:
  # Short for {name: bond0, interfaces: [bond0]}.
  - bond0
  # Up while min_up interfaces are (default: all), and while one of the probe
  # targets, if there are any, answers through them.
#  - name: uplink
#    interfaces: [eth1.100, eth2.100]
#    min_up: 1
#    probe: [203.0.113.50, "tcp://203.0.113.51:179"]
  # Up while this share of the known managed nodes is heard. Needs fleet.
#  - {name: fleet, nodes: 50%}

probes:
  interval: 200ms
  # A target is down after this many probes in a row without an answer.
  fall: 3

# A supervisor whose checks pass outranks one whose checks fail. Each has one
# of command, http, tcp, unit and process. The first shows the defaults.
#checks:
#  - {name: routing, command: [vtysh, -c, show version], interval: 1s, timeout: 1s, fall: 2, rise: 2}
#  - {name: db, command: /root/check-db.sh, as_root: true}
#  - {name: api, http: "http://127.0.0.1:8080/health"}
#  - {name: bgp, tcp: "127.0.0.1:179", active_only: true}
#  - {name: frr, unit: frr.service, active_only: true}
#  - {name: proxy, process: haproxy}

# The active holds these, and announces them to its neighbours.
virtual_addresses:
  - {address: 192.0.2.100/24, interface: bond0}
#  - {address: 192.0.2.101, interface: bond0, label: "bond0:vip"}
#  - {address: 192.0.2.102/24, interface: bond0, virtual_mac: "00:00:5e:00:01:33"}

# The active has these routes, from after its addresses are added until before
# they are removed. Other keys are scope, onlink and mtu.
#routes:
#  - {to: 10.20.0.0/16, via: 192.0.2.50, interface: bond0}
#  - {to: default, via: 192.0.2.254, source: 192.0.2.100, metric: 50, table: 100}
#  - {to: 10.99.0.0/16, type: blackhole}

# The addresses are announced often in the minute after a takeover, and then at
# this interval. 0s for never.
announce:
  refresh: 60s

# Started on the active in this order, before the units, and stopped in reverse.
# Each has an OCF agent, or start and stop commands and perhaps a monitor. The
# first shows the default interval of the monitor and timeout of each action.
#resources:
#  - name: disk
#    ocf: "heartbeat:Filesystem"
#    params: {device: /dev/drbd0, directory: /srv, fstype: ext4}
#    interval: 10s
#    timeout: 60s
#    as_root: true
#  - name: tunnel
#    start: [/usr/local/bin/tunnel, up]
#    stop: [/usr/local/bin/tunnel, down]
#    monitor: [/usr/local/bin/tunnel, check]

# Started on the active, and stopped on a standby.
#units: [frr.service]

# A list is a program and its arguments; a string goes to /bin/sh -c. Hooks run
# one at a time, and get REGENT_HOOK_NODE, _ROLE, _ACTIVE, _EPOCH and _REASON.
hooks:
  # If this fails, the supervisor refuses the role.
#  before_active: /usr/local/bin/ready
#  on_active: [/usr/local/bin/promote]
#  on_standby: [/usr/local/bin/demote]
  # Nobody waits for these: after a demotion, and when this box can no longer lead.
#  after_standby: [/usr/local/bin/tell-noc]
#  on_fault: [/usr/local/bin/page]
  # On: the hooks run as root, outside the agent's sandbox.
  as_root: false
  # On managed nodes: there is a new active, or new data.
#  on_change: [/usr/local/bin/repoint]
  # For each hook, and for takeover.fence.
  timeout: 10s

# A group that goes down counts as down at once. It counts as up again when
# up_hold has passed since it last went down, and it has been up for up_stable.
damping:
  up_hold: 30s
  up_stable: 0s

# A member is silent when no path has carried a heartbeat for the timeout,
# which is at least three intervals. In a pair, an active that does not answer
# ping either counts as dead after box_timeout; 0s is off. Try 25ms with an
# interval of 10ms, but not on virtual machines that can be paused.
heartbeat:
  interval: 50ms
  timeout: 300ms
  box_timeout: 0s

election:
  # How long a standby's gain must stand before it calls an election.
  settle: 2s
  # How long a new active is safe from a standby's gain.
  immunity: 15s
  # How long to wait after a start for the other supervisors, or "forever".
  boot_wait: 5s
  # With preempt on: how long all must be stable before the fail-back.
  preempt_after: 5m

# These hold until `regent feature` sets them.
features:
  # Off: links neither trigger an election nor count in one.
  interface_election: true
  # Off: only operators move the role.
  auto_failover: true
  # On: the highest id gets the role back.
  preempt: false

# What must hold before an active is replaced.
takeover:
  # The virtual address is no longer answered.
  address_check: true
  # Answers from these do not count, as from a router that proxies the address.
#  ignore_macs: ["02:00:00:00:00:01"]
  # Pair mode, "nodes": a managed node has lost the active too. Needs fleet.
  confirm: none
  # Switches off an active that is silent or could not stop; REGENT_HOOK_PEER
  # names it. Units and on_active wait for its success, and in pair mode so
  # does the takeover from a silent active.
#  fence: [/usr/local/bin/power-off-peer]
  # An active kills the units and the on_standby that have not stopped in this
  # time. Without a fence, a silent active's successor waits as long before it
  # starts resources, units and on_active. 0s: no limit, and no wait.
  stop_within: 0s
  # Without a fence, when the old active says that it could not stop: proceed
  # to start resources, units and on_active, or block them. Addresses move
  # either way.
  on_failed_stop: proceed

# Armed while active: resets the box if the agent stops feeding it. [restart]
#watchdog:
#  device: /dev/watchdog

freshness:
  # A number that your application writes, and raises with each change of its
  # data. Default: the version of regent's own documents. [restart]
#  file: /run/app/version
  # A standby that is further behind is never chosen automatically. A number,
  # or "unlimited".
  max_lag: 1000
  # How long a planned handover waits for the successor to catch up.
  catch_up: 5s

# Turns managed nodes on [restart]. `regent key node` writes the file. A managed
# node's own configuration has this and no top-level key_file.
#fleet:
#  key_file: /etc/regent/node.key

# Metrics and health, read-only. Off unless set. [restart]
#http:
#  listen: "127.0.0.1:9577"

log:
  # debug, info, warn or error
  level: info
  # auto (the journal under systemd, else text), journal, text or json [restart]
  format: auto
