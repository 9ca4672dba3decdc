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

// knowledge is what the steward and the narrator have found out.
type knowledge struct {
	own     report // but for what a running raft adds
	survey  survey
	missing []string // voters that this member waits for before it can join
	trouble error    // why the disk is not in use
	damage  error    // why a store was set aside
	aside   string   // and where to

	// Since when there has been no leader, other voters than members, and a
	// voter that takes no part.
	leaderless, mismatched, weakened time.Time
}

func (k *knowledge) note(s survey, p placement) {
	k.survey, k.missing = s, p.missing
	for _, r := range s {
		k.own.Remembers = k.own.Remembers || r.established()
	}
}

func (g *Group) knowledge() knowledge {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.known
}

func (g *Group) learn(change func(*knowledge)) {
	g.mu.Lock()
	change(&g.known)
	g.mu.Unlock()
	g.changed.raise()
}

// Status never blocks.
func (g *Group) Status() Status {
	own := g.report()
	in := g.running.Load()
	_, applied := g.machines.progress()
	s := Status{
		Joined: in != nil && in.unfit() == nil, Leader: own.Leader, Voters: slices.Clone(own.Voters),
		Majority: majorityOf(len(own.Voters)), Generation: own.Group.Generation, Term: own.Term, Applied: applied.Index,
		Split: len(g.knowledge().survey.rivals(g.self)) > 0,
	}
	if len(s.Voters) == 0 {
		s.Majority = majorityOf(len(g.members))
	}
	return s
}

// Problems returns one line for each thing that an operator should look at.
// It never blocks.
func (g *Group) Problems() []string {
	k := g.knowledge()
	lasting := func(since time.Time) bool { return !since.IsZero() && time.Since(since) > leaderPatience }
	var problems []string
	switch {
	case g.disk.stalled():
		problems = append(problems, fmt.Sprintf("the disk under %s does not answer; this member is out of the quorum until it does", g.dir))
	case k.trouble != nil:
		problems = append(problems, fmt.Sprintf("this member is out of the quorum until it can use %s again: %v", g.dir, k.trouble))
	case lasting(k.leaderless):
		problems = append(problems, g.whyLeaderless(k))
	case lasting(k.mismatched):
		problems = append(problems, fmt.Sprintf("the quorum's voters are %s but the configuration here lists %s; "+
			"they follow once the new members run and every member has the same list", list(g.report().Voters), list(g.members)))
	case lasting(k.weakened):
		problems = append(problems, k.survey.absences(g.self)...)
	}
	if rivals := k.survey.rivals(g.self); len(rivals) > 0 {
		problems = append(problems, fmt.Sprintf("there are two quorums with separate data, this member's and that of %s; "+
			"run `regent recover` on a member whose data is to be kept", list(rivals)))
	}
	if k.damage != nil {
		problems = append(problems, damageProblem(k))
	}
	for _, topic := range g.machines.foreignTopics() {
		problems = append(problems, fmt.Sprintf("the quorum's log has entries about %q, which this release only stores; upgrade this member", topic))
	}
	return problems
}

// absences says which voters take no part. A quorum works without them, so
// nothing else would show that it has lost its margin.
func (s survey) absences(self string) (problems []string) {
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

func damageProblem(k knowledge) string {
	if k.aside == "" {
		return fmt.Sprintf("%v; this member gets the log from the others; check the disk, then restart to clear this", k.damage)
	}
	return fmt.Sprintf("%v; it is kept in %s, and this member gets the log from the others; check the disk, then restart to clear this", k.damage, k.aside)
}

func (g *Group) whyLeaderless(k knowledge) string {
	const mend = "bring them back, or if they are gone for good run `regent recover` on the member with the newest data"
	if len(k.missing) > 0 {
		return fmt.Sprintf("this member has no part in the quorum's log and cannot safely join before it hears from %s; %s", list(k.missing), mend)
	}
	var silent, different []string
	for _, name := range g.others() {
		if r := k.survey[name]; r.Standing == unread {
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

// narrate logs what changes, and tells the owner of the Group.
func (g *Group) narrate(ctx context.Context) {
	var (
		was  Status
		told []string
	)
	for {
		changed := g.changed.next()
		now := g.Status()
		g.mu.Lock()
		mark(&g.known.leaderless, now.Leader == "")
		mark(&g.known.mismatched, now.Leader != "" && len(now.Voters) > 0 && !slices.Equal(now.Voters, g.members))
		mark(&g.known.weakened, now.Leader != "" && len(g.known.survey.absences(g.self)) > 0)
		g.mu.Unlock()
		problems := g.Problems()
		g.tell(was, now, told, problems)
		same := now.Joined == was.Joined && now.Leader == was.Leader && now.Generation == was.Generation &&
			slices.Equal(now.Voters, was.Voters) && slices.Equal(problems, told)
		if !same && g.onChange != nil {
			g.onChange()
		}
		was, told = now, problems
		if !pause(ctx, dutyInterval, changed) {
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

func (g *Group) tell(was, now Status, told, problems []string) {
	if len(now.Voters) > 0 && !slices.Equal(now.Voters, was.Voters) {
		g.log.Info(fmt.Sprintf("The quorum's voters are %s.", list(now.Voters)))
	}
	for _, problem := range problems {
		if !slices.Contains(told, problem) {
			g.log.Warn(fmt.Sprintf("Quorum: %s.", problem))
		}
	}
	if len(problems) == 0 && len(told) > 0 && now.Leader != "" {
		g.log.Info("The quorum is in order again.")
	}
}
