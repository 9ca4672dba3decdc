package role

import (
	"sync"
)

const (
	// laneLimit is far more than can pile up behind a hook or the kernel, short
	// of a fault in the caller.
	laneLimit = 256
	// reserve is room that only giving up the role may use.
	reserve = 256
)

// lane runs jobs one at a time, in order. It has a goroutine only while it has work.
type lane struct {
	mu      sync.Mutex
	jobs    []func()      // the first is running
	drained chan struct{} // closed when the jobs run out; nil while there are none
}

// add queues a job, unless limit jobs are there already.
func (l *lane) add(limit int, job func()) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.jobs) >= limit {
		return false
	}
	l.jobs = append(l.jobs, job)
	if l.drained == nil {
		l.drained = make(chan struct{})
		go l.work(job)
	}
	return true
}

func (l *lane) work(job func()) {
	for job != nil {
		job()
		job = l.next()
	}
}

func (l *lane) next() func() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.jobs = l.jobs[1:]; len(l.jobs) > 0 {
		return l.jobs[0]
	}
	close(l.drained)
	l.jobs, l.drained = nil, nil
	return nil
}

func (l *lane) isIdle() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.drained == nil
}

// idle returns a channel that is closed once the lane has nothing to do.
func (l *lane) idle() <-chan struct{} {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.drained != nil {
		return l.drained
	}
	done := make(chan struct{})
	close(done)
	return done
}
