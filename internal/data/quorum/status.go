package quorum

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"
)

// Status is one member's view of the quorum.
type Status struct {
	// Joined is set while this member runs raft on a working disk.
	Joined bool
	// Leader is the raft leader, or "" if this member knows none.
	Leader string
	// Voters are sorted, and empty until this member has some of the log.
	Voters []string
	// Majority is how many of the Voters hold each committed entry, at least.
	// Without Voters it is the majority of the configured members.
	Majority int
	// Generation counts the recoveries.
	Generation uint64
	Term       uint64
	// Applied is the raft index of the last entry applied here.
	Applied uint64
	// Split is set while a member of another quorum with separate data answers.
	// See [Group.Supersede].
	Split bool
}

// view is what this member knows of itself and the others, apart from the state
// of a running raft. The controller writes it, and logChanges keeps its times.
type view struct {
	own       report // but for what a running raft adds
	reports   reports
	missing   []string // voters that this member waits for before it can join
	diskFault error    // why the disk is not in use
	damage    error    // why a store was set aside
	aside     string   // and where to

	// Since when there has been no leader, other voters than members, and a
	// voter that takes no part.
	leaderless, mismatched, degraded time.Time
}

func (v *view) note(s reports, p placement) {
	v.reports, v.missing = s, p.missing
	for _, r := range s {
		v.own.Remembers = v.own.Remembers || r.established()
	}
}

func (g *Group) currentView() view {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.view
}

func (g *Group) updateView(change func(*view)) {
	g.mu.Lock()
	change(&g.view)
	g.mu.Unlock()
	g.changed.Raise()
}

// Status never blocks.
func (g *Group) Status() Status {
	own := g.report()
	in := g.running.Load()
	_, applied := g.machines.progress()
	s := Status{
		Joined: in != nil && in.diskError() == nil, Leader: own.Leader, Voters: slices.Clone(own.Voters),
		Majority: majorityOf(len(own.Voters)), Generation: own.Group.Generation, Term: own.Term, Applied: applied.Index,
		Split: len(g.currentView().reports.rivals(g.self)) > 0,
	}
	if len(s.Voters) == 0 {
		s.Majority = majorityOf(len(g.members))
	}
	return s
}

// Problems returns one line for each thing that an operator should look at.
// It never blocks.
func (g *Group) Problems() []string {
	v := g.currentView()
	lasting := func(since time.Time) bool { return !since.IsZero() && time.Since(since) > majorityWait }
	var problems []string
	switch {
	case g.disk.stalled():
		problems = append(problems, fmt.Sprintf("the disk under %s does not answer; this member is out of the quorum until it does", g.dir))
	case v.diskFault != nil:
		problems = append(problems, fmt.Sprintf("this member is out of the quorum until it can use %s again: %v", g.dir, v.diskFault))
	case lasting(v.leaderless):
		problems = append(problems, g.whyLeaderless(v))
	case lasting(v.mismatched):
		problems = append(problems, fmt.Sprintf("the quorum's voters are %s but the configuration here lists %s; "+
			"they follow once the new members run and every member has the same list", list(g.report().Voters), list(g.members)))
	case lasting(v.degraded):
		problems = append(problems, v.reports.absentVoters(g.self)...)
	}
	if rivals := v.reports.rivals(g.self); len(rivals) > 0 {
		problems = append(problems, fmt.Sprintf("there are two quorums with separate data, this member's and that of %s; "+
			"run `regent recover` on a member whose data is to be kept", list(rivals)))
	}
	if v.damage != nil {
		problems = append(problems, damageProblem(v))
	}
	for _, topic := range g.machines.unknownTopics() {
		problems = append(problems, fmt.Sprintf("the quorum's log has entries about %q, which this release only stores; upgrade this member", topic))
	}
	return problems
}

// absentVoters says which voters take no part. A quorum works without them, so
// nothing else would show that it has lost its margin.
func (s reports) absentVoters(self string) (problems []string) {
	for _, name := range s[self].Voters {
		switch r, answered := s[name]; {
		case name == self:
		case !answered:
			problems = append(problems, fmt.Sprintf("the quorum works without %s, which does not answer over TCP; if it runs, check the firewall and its key", name))
		case r.Unable:
			problems = append(problems, fmt.Sprintf("the quorum works without %s, which cannot use its disk; see the status there", name))
		}
	}
	return problems
}

func damageProblem(v view) string {
	if v.aside == "" {
		return fmt.Sprintf("%v; this member gets the log from the others; check the disk, then restart to clear this", v.damage)
	}
	return fmt.Sprintf("%v; it is kept in %s, and this member gets the log from the others; check the disk, then restart to clear this", v.damage, v.aside)
}

func (g *Group) whyLeaderless(v view) string {
	const mend = "bring them back, or if they are gone for good run `regent recover` on the member with the newest data"
	if len(v.missing) > 0 {
		return fmt.Sprintf("this member has no part in the quorum's log and cannot safely join before it hears from %s; %s", list(v.missing), mend)
	}
	var silent, different []string
	for _, name := range g.others() {
		if r := v.reports[name]; r.State == logUnread {
			silent = append(silent, name)
		} else if !slices.Equal(r.Members, g.members) {
			different = append(different, name)
		}
	}
	switch {
	case len(silent) > 0:
		return fmt.Sprintf("the quorum has no majority without %s; %s", list(silent), mend)
	case len(different) > 0:
		return fmt.Sprintf("the quorum has no leader, and the members are listed differently on %s; use one configuration everywhere", list(different))
	}
	return "the quorum has no leader although every member answers; look at the status of the others"
}

func list(names []string) string { return strings.Join(names, ", ") }

// logChanges logs new voters and problems, and times the conditions that are
// a problem only if they last.
func (g *Group) logChanges(ctx context.Context) {
	var (
		was    Status
		logged []string
	)
	for {
		changed := g.changed.Next()
		now := g.Status()
		g.mu.Lock()
		mark(&g.view.leaderless, now.Leader == "")
		mark(&g.view.mismatched, now.Leader != "" && len(now.Voters) > 0 && !slices.Equal(now.Voters, g.members))
		mark(&g.view.degraded, now.Leader != "" && len(g.view.reports.absentVoters(g.self)) > 0)
		g.mu.Unlock()
		problems := g.Problems()
		g.logDifference(was, now, logged, problems)
		was, logged = now, problems
		if !pauseUntil(ctx, checkInterval, changed) {
			return
		}
	}
}

// mark keeps the time since which a condition has held.
func mark(since *time.Time, holds bool) {
	if !holds {
		*since = time.Time{}
	} else if since.IsZero() {
		*since = time.Now()
	}
}

func (g *Group) logDifference(was, now Status, logged, problems []string) {
	if len(now.Voters) > 0 && !slices.Equal(now.Voters, was.Voters) {
		g.log.Info(fmt.Sprintf("The quorum's voters are %s.", list(now.Voters)))
	}
	for _, problem := range problems {
		if !slices.Contains(logged, problem) {
			g.log.Warn(fmt.Sprintf("Quorum: %s.", problem))
		}
	}
	if len(problems) == 0 && len(logged) > 0 && now.Leader != "" {
		g.log.Info("The quorum is in order again.")
	}
}
