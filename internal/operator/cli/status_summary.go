package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/config"
)

// renderStatus puts first what is asked first in an outage: who is active,
// whether anybody could take over, and what is wrong. The evidence follows.
func renderStatus(out *page, instance config.Instance, status client.Status) {
	out.table(slices.Concat(
		[][]string{{"Cluster", clusterLine(status)}}, unitRows(instance), [][]string{{"Active", activeLine(status)}},
		standbyRows(status), settingRows(status), quorumRows(status), routeRows(status), dataRows(status),
	))
	out.list("PROBLEMS", status.Problems)
	if len(status.Supervisors) > 0 {
		out.gap()
		out.table(supervisorTable(status))
		out.list("Details", details(status))
	}
}

// unitRows is for the agent's hints, such as "run `regent allow`", which name no instance.
func unitRows(instance config.Instance) [][]string {
	if instance == config.MainInstance {
		return nil
	}
	return [][]string{{"Unit", instance.Unit() + "; its commands take --cluster " + instance.Name()}}
}

func clusterLine(status client.Status) string {
	line := status.Cluster
	if status.Mode != "" {
		line += fmt.Sprintf(", %s mode", status.Mode)
	}
	role := either(status.Role == client.RoleFollower, "managed node", string(status.Role))
	return fmt.Sprintf("%s, seen from %s (%s, regent %s)", line, status.Node, role, status.Version)
}

func activeLine(status client.Status) string {
	if status.Active == "" {
		return either(status.Role == client.RoleStarting, "not known yet: this agent is starting", "NOBODY")
	}
	line := fmt.Sprintf("%s, epoch %d", status.Active, status.Epoch)
	if !status.ActiveSince.IsZero() {
		line += ", for " + span(client.Seconds(time.Since(status.ActiveSince).Seconds()))
	}
	active, known := status.Supervisor(status.Active)
	switch {
	case known && !active.Reachable:
		line += "; NOT HEARD from here"
	case known && !active.Ready && len(active.NotReady) > 0:
		line += "; DEGRADED: " + strings.Join(active.NotReady, "; ")
	}
	return line
}

func standbyRows(status client.Status) (rows [][]string) {
	if status.Role == client.RoleFollower {
		return nil // A managed node does not know who is ready.
	}
	for _, sup := range status.Supervisors {
		switch {
		case sup.Name == status.Active:
		case sup.Reachable && sup.Role == client.RoleActive:
			rows = append(rows, []string{"Active", sup.Name + " ALSO says that it is active"})
		case !sup.Ready:
			why := cmp.Or(strings.Join(sup.NotReady, "; "), "see below")
			rows = append(rows, []string{"Standby", sup.Name + " is NOT READY: " + why})
		case len(status.Vetoes) > 0:
			rows = append(rows, []string{"Standby", sup.Name + " is ready, but a veto holds elections back"})
		case slices.Contains(status.Features, client.Feature{Name: "auto_failover", Enabled: false}):
			rows = append(rows, []string{"Standby", sup.Name + " is ready, but auto_failover is OFF"})
		default:
			rows = append(rows, []string{"Standby", sup.Name + " is ready to take over"})
		}
	}
	return rows
}

func settingRows(status client.Status) (rows [][]string) {
	takeover := true
	for _, veto := range status.Vetoes {
		origin := fmt.Sprintf("%s on %s, %s ago", veto.By, veto.On, span(veto.Age))
		if veto.Reason != "" {
			origin += `, "` + veto.Reason + `"`
		}
		rows = append(rows, []string{"Veto", fmt.Sprintf("%s (%s), %s", veto.Name, origin, expiry(veto.ExpiresIn, "until lifted"))})
		takeover = takeover && veto.AllowTakeover
	}
	if len(status.Vetoes) > 0 {
		rows = append(rows, []string{"", either(takeover,
			"the role moves only if the active dies", "the role is FROZEN, even if the active dies")})
	}
	if rig := status.Rig; rig != nil {
		rows = append(rows, []string{"Rig", fmt.Sprintf("%s (%s, %s ago), %s", rig.Node, rig.By, span(rig.Age), expiry(rig.ExpiresIn, "until cleared"))})
	}
	if len(status.Features) > 0 {
		features := textsOf(status.Features, func(f client.Feature) string { return f.Name + " " + onOff(f) })
		rows = append(rows, []string{"Features", strings.Join(features, ", ")})
	}
	return rows
}

func expiry(left client.Seconds, never string) string {
	return either(left > 0, "ends in "+span(left), never)
}

func quorumRows(status client.Status) (rows [][]string) {
	if q := status.Quorum; q != nil {
		line := fmt.Sprintf("%d of %s in contact", q.InContact, counted(q.Voters, "voter"))
		if 2*q.InContact <= q.Voters {
			line += ", NO MAJORITY"
		}
		line += either(q.Leader == "", ", NO raft leader", ", raft leader "+q.Leader)
		if status.Role == client.RoleActive {
			line += either(q.LeaseHeld, ", lease held", ", NO LEASE")
		}
		rows = append(rows, []string{"Quorum", line})
	}
	for _, witness := range status.Witnesses {
		line := witness.Name + either(witness.Reachable, " is in contact", " is NOT HEARD")
		if witness.Name == status.Node {
			line = witness.Name + " is this box"
		} else if len(witness.Paths) > 0 {
			line += " (" + strings.Join(textsOf(witness.Paths, pathCell), ", ") + ")"
		}
		rows = append(rows, []string{"Witness", line})
	}
	return rows
}

// routeRows counts the routes on the active. PROBLEMS names any that is missing.
func routeRows(status client.Status) [][]string {
	if len(status.Routes) == 0 || status.Role != client.RoleActive {
		return nil
	}
	missing := len(slices.DeleteFunc(slices.Clone(status.Routes), func(r client.Route) bool { return r.Present }))
	return [][]string{{"Routes", fmt.Sprintf("%d in place", len(status.Routes)-missing) + either(missing > 0, fmt.Sprintf(", %d MISSING", missing), "")}}
}

// dataRows leaves out what the cluster does not use.
func dataRows(status client.Status) (rows [][]string) {
	if data := status.Data; data != (client.Data{}) {
		rows = append(rows, []string{"Data", fmt.Sprintf("%s, %s, version %s", counted(data.Documents, "document"), size(data.Bytes), data.Version)})
	}
	if n := status.Nodes; n != (client.NodeCounts{}) {
		rows = append(rows, []string{"Nodes", fmt.Sprintf("%d alive, %d stale, %d %s", n.Alive, n.Stale, n.Failed, either(n.Failed > 0, "FAILED", "failed"))})
	}
	return rows
}
