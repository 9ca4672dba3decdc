package web

import (
	"net/http"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/regent/regent/client"
)

func serveMetrics(w http.ResponseWriter, r *http.Request, status client.Status) {
	registry := prometheus.NewRegistry()
	if err := registry.Register(measure(status)); err != nil {
		writeLine(w, http.StatusInternalServerError, err.Error())
		return
	}
	// One bad series must not cost the rest. A compressor would take more
	// memory than the whole answer.
	options := promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError, DisableCompression: true}
	promhttp.HandlerFor(registry, options).ServeHTTP(w, r)
}

// samples collects the metrics of one status. Each is named regent_*, and has
// the label regent_cluster, since "cluster" is often a label of the target.
type samples struct {
	cluster string
	metrics []prometheus.Metric
}

// Describe sends nothing, because the series vary from status to status.
func (*samples) Describe(chan<- *prometheus.Desc) {}

func (s *samples) Collect(out chan<- prometheus.Metric) {
	for _, metric := range s.metrics {
		out <- metric
	}
}

// describe takes labels as alternating names and values. It mends values that
// are not UTF-8, which is the one way in which foreign text could spoil a series.
func (s *samples) describe(name, help string, labels []string) *prometheus.Desc {
	set := prometheus.Labels{"regent_cluster": strings.ToValidUTF8(s.cluster, "\uFFFD")}
	for i := 0; i < len(labels); i += 2 {
		set[labels[i]] = strings.ToValidUTF8(labels[i+1], "\uFFFD")
	}
	return prometheus.NewDesc("regent_"+name, help, nil, set)
}

func (s *samples) gauge(name, help string, value float64, labels ...string) {
	s.metrics = append(s.metrics, prometheus.MustNewConstMetric(s.describe(name, help, labels), prometheus.GaugeValue, value))
}

func (s *samples) counter(name, help string, value uint64, labels ...string) {
	s.metrics = append(s.metrics, prometheus.MustNewConstMetric(s.describe(name, help, labels), prometheus.CounterValue, float64(value)))
}

// flag is a gauge that is 1 or 0.
func (s *samples) flag(name, help string, on bool, labels ...string) {
	value := 0.0
	if on {
		value = 1
	}
	s.gauge(name, help, value, labels...)
}

func measure(status client.Status) *samples {
	s := &samples{cluster: status.Cluster}
	s.agent(status)
	s.settings(status)
	s.counters(status.Counters)
	s.dataAndNodes(status)
	if status.Role == client.RoleFollower {
		return s
	}
	for _, supervisor := range status.Supervisors {
		s.supervisor(supervisor)
		if supervisor.Name != status.Node {
			s.peer(supervisor.Name, supervisor.Reachable, supervisor.Paths)
		}
	}
	for _, witness := range status.Witnesses {
		if witness.Name != status.Node {
			s.peer(witness.Name, witness.Reachable, witness.Paths)
		}
	}
	for _, route := range status.Routes {
		s.flag("route_present", "Whether this agent holds a configured route.", route.Present, "route", route.Route)
	}
	if q := status.Quorum; q != nil {
		s.gauge("quorum_voters", "Voters in the quorum.", float64(q.Voters))
		s.gauge("quorum_voters_in_contact", "Voters that this agent hears, itself included.", float64(q.InContact))
		s.flag("quorum_has_leader", "Whether a raft leader is known.", q.Leader != "")
		s.flag("quorum_lease_held", "Whether this agent holds the majority's lease.", q.LeaseHeld)
	}
	return s
}

func (s *samples) agent(status client.Status) {
	s.gauge("info", "The agent's name, release and mode.", 1, "node", status.Node, "version", status.Version, "mode", string(status.Mode))
	for _, role := range []client.Role{client.RoleStarting, client.RoleActive, client.RoleStandby, client.RoleWitness, client.RoleFollower} {
		s.flag("role", "Whether this agent has the role.", status.Role == role, "role", string(role))
	}
	s.flag("has_active", "Whether this agent knows of an active.", status.Active != "")
	s.gauge("epoch", "The epoch of the latest appointment.", float64(status.Epoch))
	if !status.ActiveSince.IsZero() {
		s.gauge("active_since_timestamp_seconds", "When the active took the role.", float64(status.ActiveSince.Unix()))
	}
	s.gauge("problems", "Things that an operator should look at; regent status names them.", float64(len(status.Problems)))
}

func (s *samples) settings(status client.Status) {
	s.gauge("vetoes", "Vetoes that are held.", float64(len(status.Vetoes)))
	for _, veto := range status.Vetoes {
		s.gauge("veto_age_seconds", "How long a veto has been held.", float64(veto.Age), "veto", veto.Name)
		if veto.ExpiresIn > 0 {
			s.gauge("veto_expires_in_seconds", "How long a veto with an expiry has left.", float64(veto.ExpiresIn), "veto", veto.Name)
		}
	}
	if rig := status.Rig; rig != nil {
		s.gauge("rig_age_seconds", "How long elections have been rigged for a supervisor.", float64(rig.Age), "supervisor", rig.Node)
	}
	for _, feature := range status.Features {
		s.flag("feature_enabled", "Whether a feature is on.", feature.Enabled, "feature", feature.Name)
	}
}

func (s *samples) supervisor(sup client.Supervisor) {
	const label = "supervisor"
	s.flag("supervisor_ready", "Whether a supervisor could take over, or is fit to stay active.", sup.Ready, label, sup.Name)
	s.flag("supervisor_active", "Whether a supervisor says that it is active.", sup.Reachable && sup.Role == client.RoleActive, label, sup.Name)
	s.flag("supervisor_allowed", "Whether a supervisor may lead.", sup.Allowed, label, sup.Name)
	if !sup.Reachable {
		return // What it last said of itself is no measurement.
	}
	s.flag("supervisor_healthy", "Whether a supervisor's service checks pass.", sup.Healthy, label, sup.Name)
	s.gauge("supervisor_lag", "How far a supervisor's freshness is behind the active's.", float64(sup.Lag), label, sup.Name)
	for _, group := range sup.Required {
		labels := []string{label, sup.Name, "group", group.Name}
		s.flag("group_raw_up", "Whether a required group is up, before damping.", group.Raw == client.Up, labels...)
		s.flag("group_damped_up", "Whether a required group is up, after damping.", group.Damped == client.Up, labels...)
		s.gauge("group_wait_seconds", "How long damping still holds a group down.", float64(group.Wait), labels...)
		s.counter("group_flaps_total", "Raw transitions of a group to down.", group.Flaps, labels...)
		if group.Raw != client.Up && group.Detail != "" {
			s.gauge("group_down_info", "The link, target or nodes for want of which a group is down.", 1, append(labels, "detail", group.Detail)...)
		}
	}
	for _, check := range sup.Checks {
		s.flag("check_passing", "Whether a service check passes.", check.Passing, label, sup.Name, "check", check.Name)
	}
	for _, resource := range sup.Resources {
		labels := []string{label, sup.Name, "resource", resource.Name}
		s.flag("resource_running", "Whether a resource runs.", resource.State == client.ResourceRunning, labels...)
		s.flag("resource_failed", "Whether a resource's last start, stop or monitor failed.", resource.State == client.ResourceFailed, labels...)
		s.counter("resource_failures_total", "Times that a resource became failed.", resource.Failures, labels...)
		s.counter("resource_restarts_total", "Restarts of a resource in place, after a failed monitor.", resource.Restarts, labels...)
	}
}

func (s *samples) peer(name string, reachable bool, paths []client.Path) {
	s.flag("peer_reachable", "Whether this agent hears a peer.", reachable, "peer", name)
	for _, path := range paths {
		s.flag("path_up", "Whether a path carries a peer's heartbeats.", path.Up, "peer", name, "address", path.Address)
	}
}

func (s *samples) dataAndNodes(status client.Status) {
	s.gauge("data_sequence", "The sequence number of this agent's documents.", float64(status.Data.Version.Seq))
	s.gauge("data_documents", "Documents that this agent has.", float64(status.Data.Documents))
	s.gauge("data_bytes", "The size of the documents.", float64(status.Data.Bytes))
	for state, count := range map[client.NodeState]int{
		client.NodeAlive: status.Nodes.Alive, client.NodeStale: status.Nodes.Stale, client.NodeFailed: status.Nodes.Failed,
	} {
		s.gauge("nodes", "Known managed nodes, by state.", float64(count), "state", string(state))
	}
}

func (s *samples) counters(c client.Counters) {
	for _, e := range c.Elections {
		s.counter("elections_total", "Elections, by trigger and deciding criterion.", e.Count, "trigger", e.Trigger, "criterion", e.Criterion)
	}
	handover := s.describe("handover_seconds", "How long the role took to move.", nil)
	s.metrics = append(s.metrics, prometheus.MustNewConstSummary(handover, c.Handovers.Count, float64(c.Handovers.Sum), nil))
	s.gauge("last_handover_seconds", "How long the role took to move the last time.", float64(c.Handovers.Last))
	for _, drop := range c.DroppedPackets {
		s.counter("dropped_packets_total", "Packets that were dropped, by reason.", drop.Count, "reason", drop.Reason)
	}
	s.counter("dropped_log_records_total", "Log records that were dropped because the log was blocked.", c.DroppedLogRecords)
}
