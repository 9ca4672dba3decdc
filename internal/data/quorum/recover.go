package quorum

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/hashicorp/raft"
)

// ErrRefused says that Recover changed nothing, because it would do harm.
var ErrRefused = errors.New("recovery refused")

// recovery is a call of Recover on its way to the steward.
type recovery struct {
	ctx  context.Context
	done chan error
}

// Recover makes this member the only voter of a new generation of the quorum,
// with everything that its log holds, and returns once proposals work again.
// The other members join as they return, and set their own logs aside.
//
// It is for an operator who knows that the majority is gone: whatever was
// committed without this member is lost. It is refused while the quorum works,
// and while a member that answers has a newer log.
func (g *Group) Recover(ctx context.Context) error {
	r := recovery{ctx, make(chan error, 1)}
	select {
	case g.recoveries <- r:
	case <-g.stopped:
		return errStopped
	case <-ctx.Done():
		return fmt.Errorf("the recovery has not begun: %w", ctx.Err())
	}
	select {
	case err := <-r.done:
		if err != nil {
			return err
		}
	case <-ctx.Done():
		return fmt.Errorf("the recovery has not finished, and may still: %w", ctx.Err())
	}
	return g.Barrier(ctx)
}

// objection says why self should not recover, if it should not.
func (s survey) objection(self string) error {
	own := s[self]
	for _, name := range s.names() {
		r := s[name]
		superseded := r.Group.Generation > own.Group.Generation
		ahead := r.Group == own.Group && own.Last.before(r.Last)
		if r.established() && r.HasData && (superseded || ahead || !own.established()) {
			return fmt.Errorf("%w: %s has a newer log than this member; if the quorum does not return by itself, recover there", ErrRefused, name)
		}
	}
	present := slices.DeleteFunc(slices.Clone(own.Voters), func(name string) bool { return !s[name].in(own.Group) })
	if own.Leader != "" && len(present) >= majorityOf(len(own.Voters)) && len(s.rivals(self)) == 0 {
		return fmt.Errorf("%w: the quorum works, with %d of its %d voters; to drop a member, take it out of the configuration",
			ErrRefused, len(present), len(own.Voters))
	}
	return nil
}

// recover begins the next generation. life is the steward's context.
func (s *steward) recover(life, call context.Context) error {
	g := s.g
	seen := g.survey(life)
	if err := errors.Join(life.Err(), call.Err()); err != nil {
		return err
	}
	if s.failure != nil || s.damage != nil {
		return fmt.Errorf("cannot recover until this member's disk works: %w", errors.Join(s.failure, s.damage))
	}
	if slices.Equal(seen[g.self].Voters, []string{g.self}) && seen[g.self].Leader == g.self && len(seen.rivals(g.self)) == 0 {
		return nil
	}
	if err := seen.objection(g.self); err != nil {
		return err
	}
	rec := record{Group: identity{ID: token()}}
	for _, r := range seen {
		rec.Group.Generation = max(rec.Group.Generation, r.Group.Generation+1)
	}
	old := s.halt()
	state, err := g.salvage(old)
	if old != nil {
		old.close()
	}
	if err == nil {
		defer state.Release()
		err = s.replaceStore(rec, state.seed(g.self), false)
	}
	if err != nil {
		s.fail(err)
		return fmt.Errorf("cannot recover: %w", err)
	}
	g.log.Warn(fmt.Sprintf("The quorum has been recovered with this member as its only voter, in generation %d. The others join as they return.", rec.Group.Generation))
	s.tend(life)
	return nil
}

// salvage returns the machines' state with the rest of the log on top, as
// there is no telling which of those entries were committed. The Machines
// themselves are not changed, so a recovery that fails leaves no trace.
func (g *Group) salvage(old *store) (*capture, error) {
	state, err := g.machines.capture()
	if err != nil || old == nil {
		return state, err
	}
	group, applied := g.machines.progress()
	for index := applied.Index + 1; index <= old.ledger.last().Index; index++ {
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
		sink, err := fresh.snapshots.Create(raftSnapshotVersion, c.applied.Index, c.applied.Term, rosterOf(voter), 1, &transport{})
		if err != nil {
			return err
		}
		if err := c.write(sink); err != nil {
			return errors.Join(err, sink.Cancel())
		}
		return sink.Close()
	}
}
