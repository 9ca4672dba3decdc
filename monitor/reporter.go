package monitor

import (
	"fmt"
	"log/slog"
	"slices"
	"sync"
)

// backlogLimit is how many changes may wait for one listener before they are
// merged. It is well above the longest burst that one reading replays.
const backlogLimit = 16 * maxReplayedFlaps

// A change is one call that a listener is still to get. Exactly one field is set.
type change struct {
	iface *InterfaceChange
	group *GroupChange
}

func (c change) groupName() string {
	if c.iface != nil {
		return c.iface.Group
	}
	return c.group.New.Name
}

// The reporter hands changes to the listeners of each group. Every listener
// has its own queue and goroutine, which keeps order and isolates it.
type reporter struct {
	log *slog.Logger

	mu            sync.Mutex
	subscriptions map[string][]*subscription // nil once closed
}

type subscription struct {
	listener Listener
	wake     *sync.Cond // on the reporter's lock, which guards the rest
	backlog  []change
	ended    bool
}

func newReporter(log *slog.Logger) *reporter {
	return &reporter{log: log, subscriptions: map[string][]*subscription{}}
}

func (r *reporter) register(group string, l Listener) (unregister func()) {
	s := &subscription{listener: l, wake: sync.NewCond(&r.mu)}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.subscriptions == nil {
		return func() {}
	}
	r.subscriptions[group] = append(r.subscriptions[group], s)
	go func() {
		for c, ok := r.next(s); ok; c, ok = r.next(s) {
			r.deliver(l, c)
		}
	}()
	return func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if s.ended {
			return
		}
		s.end()
		r.subscriptions[group] = slices.DeleteFunc(r.subscriptions[group], func(o *subscription) bool { return o == s })
		if len(r.subscriptions[group]) == 0 {
			delete(r.subscriptions, group)
		}
	}
}

// publish queues the changes. It never waits for a listener.
func (r *reporter) publish(changes []change) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, c := range changes {
		for _, s := range r.subscriptions[c.groupName()] {
			if len(s.backlog) >= backlogLimit {
				s.backlog = merge(s.backlog)
			}
			s.backlog = append(s.backlog, c)
			s.wake.Signal()
		}
	}
}

func (r *reporter) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, subscriptions := range r.subscriptions {
		for _, s := range subscriptions {
			s.end()
		}
	}
	r.subscriptions = nil
}

func (s *subscription) end() {
	s.ended, s.backlog = true, nil
	s.wake.Signal()
}

// next waits for a listener's next change, or for its end.
func (r *reporter) next(s *subscription) (change, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for len(s.backlog) == 0 {
		if s.ended {
			return change{}, false
		}
		s.wake.Wait()
	}
	c := s.backlog[0]
	s.backlog = slices.Delete(s.backlog, 0, 1)
	return c, true
}

func (r *reporter) deliver(l Listener, c change) {
	defer func() {
		if cause := recover(); cause != nil {
			r.log.Error(fmt.Sprintf("A listener of group %s panicked and missed one change: %v.", c.groupName(), cause),
				"event", "group", "group", c.groupName())
		}
	}()
	if c.iface != nil {
		l.InterfaceChanged(*c.iface)
	} else {
		l.GroupChanged(*c.group)
	}
}

// merge folds the changes of one group into one for each interface and then
// one for the group, each from its oldest state to its newest.
func merge(changes []change) []change {
	var merged []change
	var group *GroupChange
	interfaces := map[string]*InterfaceChange{}
	for _, c := range changes {
		switch {
		case c.group != nil && group == nil:
			group = new(*c.group) // A copy: other listeners hold the original.
		case c.group != nil:
			group.New = c.group.New
		case interfaces[c.iface.New.Name] == nil:
			first := new(*c.iface)
			interfaces[first.New.Name] = first
			merged = append(merged, change{iface: first})
		default:
			interfaces[c.iface.New.Name].New = c.iface.New
		}
	}
	if group != nil {
		merged = append(merged, change{group: group})
	}
	return merged
}
