package quorum

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"time"

	"github.com/hashicorp/raft"
)

const (
	// A member surveys often while it has something to wait for, else rarely.
	eagerSurvey = 200 * time.Millisecond
	idleSurvey  = 2 * time.Second
	// foundingPatience lets members that were started together found together.
	foundingPatience = time.Second
	// diskRetry spaces the attempts to use a disk that has failed.
	diskRetry = time.Second
)

// steward is the one goroutine that changes the directory and starts and stops
// raft. It may block on the disk; nothing else waits for it.
type steward struct {
	g       *Group
	began   time.Time
	loaded  bool
	record  record
	damage  error // found, and not yet set aside
	failure error // of the disk, until it has passed a probe
	retryAt time.Time
}

func newSteward(g *Group) *steward { return &steward{g: g, began: time.Now()} }

// token returns a random number that is not zero. It is no secret.
func token() uint64 { return rand.Uint64() | 1 }

func (s *steward) run(ctx context.Context) {
	defer s.stop()
	s.g.learn(func(k *knowledge) { k.own.Ticket = token() })
	for ctx.Err() == nil {
		s.tend(ctx)
		seen := s.g.survey(ctx)
		if ctx.Err() != nil {
			return
		}
		p := place(s.g.self, seen, time.Since(s.began) < foundingPatience)
		s.g.learn(func(k *knowledge) { k.note(seen, p) })
		if (p.move == enter || p.move == found) && s.failure == nil && s.damage == nil {
			s.fail(s.relocate(seen[s.g.self], p))
			continue
		}
		s.rest(ctx, seen[s.g.self])
	}
}

// rest waits until the next survey is due, or something needs doing.
func (s *steward) rest(ctx context.Context, own report) {
	interval := eagerSurvey
	var blown, deposed <-chan struct{}
	if in := s.g.running.Load(); in != nil {
		blown = in.store.fuse.blown
		if r := in.reign.Load(); r.leader != "" {
			interval, deposed = idleSurvey, r.ctx.Done()
			if r.leader == s.g.self && len(own.Voters) != len(own.Members) {
				interval = idleAppend // A member may be waiting to be added.
			}
		}
	}
	select {
	case <-ctx.Done():
	case <-blown:
	case <-deposed:
	case <-time.After(interval):
	case r := <-s.g.recoveries:
		r.done <- s.recover(ctx, r)
	}
}

// tend gets raft running if the directory has a store and the disk allows.
func (s *steward) tend(ctx context.Context) {
	if in := s.g.running.Load(); in != nil {
		if in.store.fuse.err() == nil {
			return
		}
		s.fail(in.store.fuse.err())
		s.stop()
	}
	if time.Now().Before(s.retryAt) {
		return
	}
	err := s.prepare()
	if err == nil && s.record.Store != "" {
		err = s.start(ctx)
	}
	if err != nil {
		s.fail(err)
		return
	}
	s.failure = nil
	s.g.learn(func(k *knowledge) { k.trouble = nil })
}

// fail notes why raft cannot run, if err says anything.
func (s *steward) fail(err error) {
	switch {
	case err == nil, errors.Is(err, errReload):
	case errors.Is(err, errDamaged) && s.damage == nil:
		s.damage = err
	default:
		s.failure, s.retryAt = err, time.Now().Add(diskRetry)
		s.g.learn(func(k *knowledge) { k.trouble = err })
	}
}

// prepare brings the directory to a state that raft can start from.
func (s *steward) prepare() error {
	defer s.g.disk.begin()()
	if s.failure != nil {
		if err := s.g.dir.probe(); err != nil {
			return err
		}
	}
	if !s.loaded {
		if err := s.load(); err != nil {
			return err
		}
	}
	if s.damage == nil {
		return nil
	}
	if err := s.adopt(record{Group: s.record.Group}); err != nil {
		return err
	}
	return s.quarantine()
}

func (s *steward) load() error {
	rec, err := s.g.dir.read()
	if err == nil && rec.Format != 0 && rec.Member != s.g.self {
		// A copy of another member's disk would cast that member's votes again.
		err = fmt.Errorf("%s is %w: it belongs to the member %q", s.g.dir.path(recordName), errDamaged, rec.Member)
	}
	if errors.Is(err, errDamaged) {
		s.damage = err
		if err := s.quarantine(recordName); err != nil {
			return err
		}
		err = s.adopt(record{})
		rec = s.record
	}
	if err != nil {
		return err
	}
	if aside, err := s.g.dir.setAside(rec.Store); err != nil {
		return err
	} else if aside != "" {
		s.g.log.Warn(fmt.Sprintf("A raft log that was not in use has been moved to %s.", aside))
	}
	s.loaded = true
	s.publish(rec)
	return nil
}

// quarantine sets aside what s.damage is about.
func (s *steward) quarantine(extra ...string) error {
	aside, err := s.g.dir.setAside("", extra...)
	if err != nil {
		return err
	}
	damage := s.damage
	s.g.learn(func(k *knowledge) { k.damage, k.aside = damage, aside })
	s.damage = nil
	return nil
}

// adopt makes rec the directory's record.
func (s *steward) adopt(rec record) error {
	rec.Format, rec.Member = directoryFormat, s.g.self
	if err := s.g.dir.write(rec); err != nil {
		s.loaded = false // Either record may be in place now.
		return err
	}
	s.publish(rec)
	return nil
}

// publish makes surveys tell of rec. Of its log they tell once raft has read it.
func (s *steward) publish(rec record) {
	s.record = rec
	s.g.learn(func(k *knowledge) {
		k.own = report{
			Standing: outside, Group: rec.Group, Ticket: token(), Founders: rec.Founders, Floor: rec.Floor.Log,
			Remembers: k.own.Remembers || (rec.Format != 0 && len(rec.Founders) == 0),
		}
		if rec.Store != "" {
			k.own.Standing = unread
		}
	})
}

func (s *steward) start(ctx context.Context) error {
	in, err := s.g.startInstance(ctx, s.record)
	if err == nil {
		s.g.learn(func(*knowledge) { s.g.running.Store(in) })
	}
	return err
}

// halt ends raft, if it runs, and returns its store still open. Surveys go on
// telling of the log as it was left.
func (s *steward) halt() *store {
	in := s.g.running.Load()
	if in == nil {
		return nil
	}
	in.halt()
	s.g.learn(func(k *knowledge) {
		k.own = in.describe(k.own)
		k.own.Leader = ""
		s.g.running.Store(nil)
	})
	return in.store
}

func (s *steward) stop() {
	if old := s.halt(); old != nil {
		old.close()
	}
}

// relocate founds or enters a group, as decided when this member looked like was.
func (s *steward) relocate(was report, p placement) error {
	s.stop()
	now := s.g.report()
	if now.established() != was.established() || now.HasData != was.HasData {
		return nil // Entries came in meanwhile; decide again.
	}
	rec := record{Group: p.group, Founders: p.founders, Floor: p.floor}
	var fill seed
	if p.move == found {
		rec.Group = identity{ID: token()}
		fill = func(fresh *store) error {
			return fresh.StoreLog(&raft.Log{Index: 1, Term: 1, Type: raft.LogConfiguration, Data: raft.EncodeConfiguration(rosterOf(s.g.members...))})
		}
	}
	if err := s.replaceStore(rec, fill, now.HasData); err != nil {
		return err
	}
	s.g.log.Info("This member has joined the quorum.")
	return nil
}

// replaceStore moves this member to a new store, in the one step of replacing
// the record. The old store is set aside if it is precious, else deleted.
// A store that cannot be removed now is set aside at the next start.
func (s *steward) replaceStore(rec record, fill seed, precious bool) (err error) {
	dir, old := s.g.dir, s.record.Store
	if rec.Store, err = dir.newStore(); err == nil {
		err = s.g.createStore(rec, fill)
	}
	defer s.g.disk.begin()()
	if err == nil {
		err = s.adopt(rec)
	}
	if err != nil {
		// A write that failed at its last step may have replaced the record.
		if stored, readErr := dir.read(); rec.Store != "" && readErr == nil && stored.Store != rec.Store {
			_ = os.RemoveAll(dir.path(rec.Store))
		}
		return err
	}
	if old == "" {
		return nil
	}
	if !precious {
		_ = os.RemoveAll(dir.path(old))
		return nil
	}
	aside, err := dir.setAside(rec.Store)
	if err == nil {
		s.g.log.Warn(fmt.Sprintf("The quorum was recovered without this member, which now takes over the recovered state. Its own raft log is kept in %s.", aside))
	}
	return err
}
