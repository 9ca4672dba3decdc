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
	// A member polls often while it has something to wait for, else rarely.
	eagerPoll = 200 * time.Millisecond
	idlePoll  = 2 * time.Second
	// foundingWait lets members that were started together found together.
	foundingWait = time.Second
	// diskRetry spaces the attempts to use a disk that has failed.
	diskRetry = time.Second
)

// controller is the one goroutine that changes the directory and starts and stops
// raft. It may block on the disk; nothing else waits for it.
type controller struct {
	g       *Group
	began   time.Time
	loaded  bool
	record  record
	damage  error // found, and not yet set aside
	failure error // of the disk, until it has passed a probe
	retryAt time.Time
}

func newController(g *Group) *controller { return &controller{g: g, began: time.Now()} }

// randomID returns a random number that is not zero. It is no secret.
func randomID() uint64 { return rand.Uint64() | 1 }

func (c *controller) run(ctx context.Context) {
	defer c.stop()
	c.g.updateView(func(v *view) { v.own.Nonce = randomID() })
	for ctx.Err() == nil {
		c.ensureRaft(ctx)
		seen := c.g.poll(ctx)
		if ctx.Err() != nil {
			return
		}
		p := place(c.g.self, seen, time.Since(c.began) < foundingWait)
		c.g.updateView(func(v *view) { v.note(seen, p) })
		if (p.move == enter || p.move == found) && c.failure == nil && c.damage == nil {
			c.fail(c.switchGroup(seen[c.g.self], p))
			continue
		}
		c.awaitWork(ctx, seen[c.g.self])
	}
}

// awaitWork waits until the next poll is due, or something needs doing.
func (c *controller) awaitWork(ctx context.Context, own report) {
	interval := eagerPoll
	var blown, termEnded <-chan struct{}
	if in := c.g.running.Load(); in != nil {
		blown = in.store.fuse.blown
		if term := in.term.Load(); term.leader != "" {
			interval, termEnded = idlePoll, term.ctx.Done()
			if term.leader == c.g.self && len(own.Voters) != len(own.Members) {
				interval = idleAppend // A member may be waiting to be added.
			}
		}
	}
	select {
	case <-ctx.Done():
	case <-blown:
	case <-termEnded:
	case <-time.After(interval):
	case r := <-c.g.recoveries:
		r.done <- c.recover(ctx, r)
	}
}

// ensureRaft gets raft running if the directory has a store and the disk allows.
func (c *controller) ensureRaft(ctx context.Context) {
	if in := c.g.running.Load(); in != nil {
		if in.store.fuse.err() == nil {
			return
		}
		c.fail(in.store.fuse.err())
		c.stop()
	}
	if time.Now().Before(c.retryAt) {
		return
	}
	err := c.prepare()
	if err == nil && c.record.Store != "" {
		err = c.start(ctx)
	}
	if err != nil {
		c.fail(err)
		return
	}
	c.failure = nil
	c.g.updateView(func(v *view) { v.diskFault = nil })
}

// fail notes why raft cannot run, unless err is nil. Damage is set aside at the
// next attempt; any other fault must first pass a probe of the disk.
func (c *controller) fail(err error) {
	switch {
	case err == nil, errors.Is(err, errReload):
	case errors.Is(err, errDamaged) && c.damage == nil:
		c.damage = err
	default:
		c.failure, c.retryAt = err, time.Now().Add(diskRetry)
		c.g.updateView(func(v *view) { v.diskFault = err })
	}
}

// prepare brings the directory to a state that raft can start from.
func (c *controller) prepare() error {
	defer c.g.disk.begin()()
	if c.failure != nil {
		if err := c.g.dir.probe(); err != nil {
			return err
		}
	}
	if !c.loaded {
		if err := c.load(); err != nil {
			return err
		}
	}
	if c.damage == nil {
		return nil
	}
	if err := c.saveRecord(record{Group: c.record.Group}); err != nil {
		return err
	}
	return c.setDamageAside()
}

func (c *controller) load() error {
	rec, err := c.g.dir.read()
	if err == nil && rec.Format != 0 && rec.Member != c.g.self {
		// A copy of another member's disk would cast that member's votes again.
		err = fmt.Errorf("%s is %w: it belongs to the member %q", c.g.dir.path(recordName), errDamaged, rec.Member)
	}
	if errors.Is(err, errDamaged) {
		c.damage = err
		if err := c.setDamageAside(recordName); err != nil {
			return err
		}
		err = c.saveRecord(record{})
		rec = c.record
	}
	if err != nil {
		return err
	}
	if aside, err := c.g.dir.setAside(rec.Store); err != nil {
		return err
	} else if aside != "" {
		c.g.log.Warn(fmt.Sprintf("A raft log that was not in use has been moved to %s.", aside))
	}
	c.loaded = true
	c.publish(rec)
	return nil
}

// setDamageAside sets aside what s.damage is about.
func (c *controller) setDamageAside(extra ...string) error {
	aside, err := c.g.dir.setAside("", extra...)
	if err != nil {
		return err
	}
	damage := c.damage
	c.g.updateView(func(v *view) { v.damage, v.aside = damage, aside })
	c.damage = nil
	return nil
}

// saveRecord makes rec the directory's record.
func (c *controller) saveRecord(rec record) error {
	rec.Format, rec.Member = directoryFormat, c.g.self
	if err := c.g.dir.write(rec); err != nil {
		c.loaded = false // Either record may be in place now.
		return err
	}
	c.publish(rec)
	return nil
}

// publish puts rec into this member's report. The state of the log is added
// once raft has read it.
func (c *controller) publish(rec record) {
	c.record = rec
	c.g.updateView(func(v *view) {
		v.own = report{
			State: logAbsent, Group: rec.Group, Nonce: randomID(), Founders: rec.Founders, Floor: rec.Floor.Log,
			Remembers: v.own.Remembers || (rec.Format != 0 && len(rec.Founders) == 0),
		}
		if rec.Store != "" {
			v.own.State = logUnread
		}
	})
}

func (c *controller) start(ctx context.Context) error {
	in, err := c.g.startInstance(ctx, c.record)
	if err == nil {
		c.g.updateView(func(*view) { c.g.running.Store(in) })
	}
	return err
}

// halt ends raft, if it runs, and returns its store still open. Reports go on
// describing the log as it was left.
func (c *controller) halt() *store {
	in := c.g.running.Load()
	if in == nil {
		return nil
	}
	in.halt()
	c.g.updateView(func(v *view) {
		v.own = in.describe(v.own)
		v.own.Leader = ""
		c.g.running.Store(nil)
	})
	return in.store
}

func (c *controller) stop() {
	if old := c.halt(); old != nil {
		old.close()
	}
}

// switchGroup founds or enters a group. The decision p was made on this member's
// report was, and is dropped if the log has changed since.
func (c *controller) switchGroup(was report, p placement) error {
	c.stop()
	now := c.g.report()
	if now.established() != was.established() || now.HasData != was.HasData {
		return nil // Entries came in meanwhile; decide again.
	}
	rec := record{Group: p.group, Founders: p.founders, Floor: p.floor}
	var fill seed
	if p.move == found {
		rec.Group = identity{ID: randomID()}
		fill = func(fresh *store) error {
			return fresh.StoreLog(&raft.Log{Index: 1, Term: 1, Type: raft.LogConfiguration, Data: raft.EncodeConfiguration(configurationOf(c.g.members...))})
		}
	}
	if err := c.replaceStore(rec, fill, now.HasData); err != nil {
		return err
	}
	c.g.log.Info("This member has joined the quorum.")
	return nil
}

// replaceStore moves this member to a new store, in the one step of replacing
// the record. The old store is set aside with keepOld, else deleted.
// A store that cannot be removed now is set aside at the next start.
func (c *controller) replaceStore(rec record, fill seed, keepOld bool) (err error) {
	dir, old := c.g.dir, c.record.Store
	if rec.Store, err = dir.newStore(); err == nil {
		err = c.g.createStore(rec, fill)
	}
	defer c.g.disk.begin()()
	if err == nil {
		err = c.saveRecord(rec)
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
	if !keepOld {
		_ = os.RemoveAll(dir.path(old))
		return nil
	}
	aside, err := dir.setAside(rec.Store)
	if err == nil {
		c.g.log.Warn(fmt.Sprintf("The quorum was recovered without this member, which now takes over the recovered state. Its own raft log is kept in %s.", aside))
	}
	return err
}
