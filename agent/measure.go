package agent

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/fleet"
	"github.com/regent/regent/monitor"
)

// measure gathers the parts' last results for the election. None of them waits.
func (a *agent) measure() (local election.Local) {
	a.profiles.stale, a.backlog.roleReviewAt = true, time.Time{}
	if a.monitor == nil {
		return local
	}
	a.measureLinks(&local)
	a.measureChecks(&local)
	addresses := a.role.Addresses()
	local.Unusable, local.FailedStart = addresses.Unusable(), cmp.Or(addresses.Refused(), a.role.Routes().Refused(), a.role.StartFailure())
	local.Occupied = addresses.Occupied()
	a.noteMeasured(local)
	if a.freshness == nil {
		data := a.replica.Summary()
		local.Freshness = election.Freshness{Known: true, Epoch: data.Epoch, Value: data.Seq}
	} else if value, err := a.freshness.Value(); err == nil {
		local.Freshness = election.Freshness{Known: true, Value: value}
	}
	return local
}

func (a *agent) measureLinks(local *election.Local) {
	starting := !isClosed(a.monitor.Ready())
	all := a.monitor.Snapshot()
	local.Groups = make([]election.Group, 0, len(all))
	for _, state := range all {
		if isOwnGroup(state.Name) {
			break // they come last
		}
		g := rawGroup(state.Name, state)
		if starting && g.Carrier && !g.Up && slices.ContainsFunc(state.Targets, isUntried) {
			g.Up, g.Detail, local.Pending = true, "", true
		}
		local.Groups = append(local.Groups, g)
	}
	own, links := all[len(local.Groups):], a.links.Load()
	local.Links = linkStates(own, links.addresses)
	if a.pinger != nil {
		local.Paths = linkStates(own, links.paths)
	}
}

// linkStates takes a link that is not followed, or not yet, as up.
func linkStates(own []monitor.GroupState, names []string) (states []election.Group) {
	for _, name := range names {
		state := election.Group{Name: name, Up: true, Carrier: true}
		if i := slices.IndexFunc(own, func(g monitor.GroupState) bool { return g.Name[len(ownGroupPrefix):] == name }); i >= 0 {
			state = rawGroup(name, own[i])
		}
		states = append(states, state)
	}
	return states
}

func rawGroup(name string, g monitor.GroupState) election.Group {
	linkless := len(g.Interfaces) == 0
	return election.Group{Name: name, Up: g.Up, Carrier: g.Carrier && !linkless, Linkless: linkless, Downs: g.Downs, Detail: g.Detail}
}

func isUntried(t monitor.TargetState) bool { return t.Reach == monitor.Untried }

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func (a *agent) measureChecks(local *election.Local) {
	var failing []string
	for _, c := range a.checks.Snapshot() {
		if c.Pending {
			local.Pending = true
		} else if !c.Passing {
			failing = append(failing, checkFailure(c.Name, c.Detail))
			local.ActiveOnly = local.ActiveOnly || c.ActiveOnly
		}
	}
	if failure := a.role.Resources().Failure(); failure != "" {
		failing, local.ActiveOnly = append(failing, failure), true
	}
	local.Failing = strings.Join(failing, "; ")
}

// inabilities words, for status, all that measure gives the election as a
// reason why this box cannot carry the role.
func (a *agent) inabilities() (reasons []string) {
	for _, link := range a.machine.Links() {
		switch {
		case link.Damped, a.shownAsGroup(link.Name):
		case link.Up:
			reasons = append(reasons, fmt.Sprintf("%s, which is to carry %s, is held down after a flap", link.Name, carriedBy(a.config(), link.Name)))
		default:
			reasons = append(reasons, carriedBy(a.config(), link.Name)+" cannot be used: "+link.Detail)
		}
	}
	addresses := a.role.Addresses()
	for _, reason := range [...]string{addresses.Unusable(), addresses.Refused(), a.role.Routes().Refused(), a.role.StartFailure(), a.role.Resources().Failure()} {
		if reason != "" {
			reasons = append(reasons, reason)
		}
	}
	return reasons
}

// shownAsGroup reports whether status shows a link's fault as a required group's already.
func (a *agent) shownAsGroup(link string) bool {
	return slices.ContainsFunc(a.config().Required, func(g config.Group) bool {
		return slices.Contains(g.Interfaces, link) && g.MinUp == len(g.Interfaces)
	})
}

func checkFailure(name, detail string) string { return fmt.Sprintf("check %s fails: %s", name, detail) }

func isNodesGroup(g config.Group) bool { return g.NodesPercent > 0 }

// reportReach tells the monitor how the groups of managed nodes stand.
func (a *agent) reportReach() {
	if a.fleet == nil {
		return
	}
	heard, known, missing := a.fleet.Reach()
	for _, g := range a.config().Required {
		if isNodesGroup(g) {
			detail := fmt.Sprintf("%d of %d managed nodes are heard, under %d%%; missing: %s", heard, known, g.NodesPercent, fleet.Some(missing))
			a.monitor.Report(g.Name, heard*100 >= g.NodesPercent*known, detail)
		}
	}
}
