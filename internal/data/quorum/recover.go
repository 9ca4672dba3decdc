package quorum

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/hashicorp/raft"
)

// ErrRefused says that a recovery changed nothing, because it would do harm.
var ErrRefused = errors.New("recovery refused")

// recoveryKind tells the three calls that may lead to a recovery apart.
type recoveryKind uint8

const (
	checkOnly recoveryKind = iota
	ensureRecovered
	supersedeRivals
)

// recovery is such a call on its way to the controller.
type recovery struct {
	ctx  context.Context
	kind recoveryKind
	done chan error
}

// CheckRecovery says whether an operator may order a recovery now, and changes
// nothing. The error wraps ErrRefused if the quorum works, or if a member that
// answers has a newer log.
func (g *Group) CheckRecovery(ctx context.Context) error { return g.requestRecovery(ctx, checkOnly) }

// Recover makes this member the only voter of a new generation of the quorum,
// with everything that its log holds, and returns once proposals work again.
// The other members join as they return, and set their own logs aside.
// Whatever was committed without this member is lost.
//
// It takes effect wholly or not at all, and is meant to be repeated until it
// returns nil. It does nothing while an earlier recovery by this member is in
// force: that is, while a majority of that generation's voters is at work.
// Otherwise it is refused for the same reasons as CheckRecovery.
func (g *Group) Recover(ctx context.Context) error {
	if err := g.requestRecovery(ctx, ensureRecovered); err != nil {
		return err
	}
	return g.Barrier(ctx)
}

// Supersede is the operator's choice between two quorums with separate data,
// such as two recoveries leave: it recovers so that the other quorum's members
// join this one. It is refused if no such member answers.
func (g *Group) Supersede(ctx context.Context) error {
	if err := g.requestRecovery(ctx, supersedeRivals); err != nil {
		return err
	}
	return g.Barrier(ctx)
}

func (g *Group) requestRecovery(ctx context.Context, kind recoveryKind) error {
	r := recovery{ctx, kind, make(chan error, 1)}
	select {
	case g.recoveries <- r:
	case <-g.stopped:
		return errStopped
	case <-ctx.Done():
		return fmt.Errorf("the recovery has not begun: %w", ctx.Err())
	}
	select {
	case err := <-r.done:
		return err
	case <-ctx.Done():
		return fmt.Errorf("the recovery has not finished, and may still: %w", ctx.Err())
	}
}

// judgeRecovery decides whether self begins a new generation, or says why it
// must not. recoveredHere is set if self began the present one.
func (s reports) judgeRecovery(self string, kind recoveryKind, recoveredHere bool) (begin bool, err error) {
	own := s[self]
	able := s.ableVoters(self)
	works, alone := able >= majorityOf(len(own.Voters)), slices.Equal(own.Voters, []string{self})
	split := len(s.rivals(self)) > 0
	superseded := slices.ContainsFunc(s.names(), func(name string) bool {
		return s[name].established() && s[name].Group.Generation > own.Group.Generation
	})
	switch {
	case kind == supersedeRivals && !split:
		return false, fmt.Errorf("%w: no member of another quorum answers", ErrRefused)
	case superseded: // Refused below, by name.
	case kind == ensureRecovered && works && recoveredHere, works && alone && !split:
		return false, nil
	case works && !split:
		return false, fmt.Errorf("%w: the quorum works, with %d of its %d voters; to drop a member, take it out of the configuration",
			ErrRefused, able, len(own.Voters))
	}
	for _, name := range s.names() {
		r := s[name]
		ahead := r.HasData && (!own.established() || (r.Group == own.Group && own.Last.before(r.Last)))
		if r.established() && (ahead || r.Group.Generation > own.Group.Generation) {
			return false, fmt.Errorf("%w: %s has a newer log than this member; if the quorum does not return by itself, recover there", ErrRefused, name)
		}
		if r.State == logUnread && !r.Unable {
			return false, fmt.Errorf("%s is still reading its log, which may be the newer one; try again", name)
		}
	}
	return kind != checkOnly, nil
}

// ableVoters counts the voters of self's group that answer and could vote for
// the newest log among them. Whether they have a leader at this moment says
// little: after a restart, the election takes a second or two.
func (s reports) ableVoters(self string) int {
	own := s[self]
	atWork := slices.DeleteFunc(slices.Clone(own.Voters), func(name string) bool { return !s[name].in(own.Group) || s[name].Unable })
	var newest position
	for _, name := range atWork {
		newest = newest.atLeast(s[name].Last)
	}
	return len(slices.DeleteFunc(atWork, func(name string) bool { return newest.before(s[name].Floor) }))
}

// recover answers one call. ctx is the controller's own.
func (c *controller) recover(ctx context.Context, call recovery) error {
	g := c.g
	c.ensureRaft(ctx)
	seen := g.poll(ctx)
	if err := errors.Join(ctx.Err(), call.ctx.Err()); err != nil {
		return err
	}
	if c.failure != nil || c.damage != nil || seen[g.self].Unable {
		return fmt.Errorf("cannot recover until this member's disk works: %w", cmp.Or(c.failure, c.damage, errStalled))
	}
	if begin, err := seen.judgeRecovery(g.self, call.kind, c.record.Recovered); !begin {
		return err
	}
	rec := record{Group: identity{ID: randomID()}, Recovered: true}
	for _, r := range seen {
		rec.Group.Generation = max(rec.Group.Generation, r.Group.Generation+1)
	}
	old := c.halt()
	state, err := g.captureWithLog(old)
	if old != nil {
		old.close()
	}
	if err == nil {
		defer state.Release()
		err = c.replaceStore(rec, state.seed(g.self), false)
	}
	if err != nil {
		c.fail(err)
		return fmt.Errorf("cannot recover: %w", err)
	}
	g.log.Warn(fmt.Sprintf("The quorum has been recovered with this member as its only voter, in generation %d. The others join as they return.", rec.Group.Generation))
	c.ensureRaft(ctx)
	return nil
}

// captureWithLog returns the machines' state with the rest of the log on top, as
// there is no telling which of those entries were committed. The Machines
// themselves are not changed, so a recovery that fails leaves no trace.
func (g *Group) captureWithLog(old *store) (*capture, error) {
	state, err := g.machines.capture()
	if err != nil || old == nil {
		return state, err
	}
	group, applied := g.machines.progress()
	for index := applied.Index + 1; index <= old.index.last().Index; index++ {
		var entry raft.Log
		if err := old.entry(index, &entry); err != nil {
			state.Release()
			return nil, err
		}
		if p, ok := decodeEntry(position{entry.Term, index}, entry.Data); ok && entry.Type == raft.LogCommand {
			state.updates[p.Topic] = append(state.updates[p.Topic], group.update(index, p))
		}
	}
	return state, nil
}

// seed begins a log with this state as its snapshot. Every member that joins
// is therefore sent a snapshot, which replaces whatever its Machines held.
func (c *capture) seed(voter string) seed {
	return func(fresh *store) error {
		c.applied = position{Term: 1, Index: 2} // After the founding entry: the group is established.
		sink, err := fresh.snapshots.Create(raftSnapshotVersion, c.applied.Index, c.applied.Term, configurationOf(voter), 1, &transport{})
		if err != nil {
			return err
		}
		if err := c.write(sink); err != nil {
			return errors.Join(err, sink.Cancel())
		}
		return sink.Close()
	}
}
