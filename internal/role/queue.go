package role

import (
	"sync"
)

const (
	// queueLimit is far more than can pile up behind a hook or the kernel, short
	// of a fault in the caller.
	queueLimit = 256
	// reserve is room that only giving up the role may use.
	reserve = 256
)

// queue runs jobs one at a time, in order. It has a goroutine only while it has work.
type queue struct {
	mu      sync.Mutex
	jobs    []func()      // the first is running
	drained chan struct{} // closed when the jobs run out; nil while there are none
}

// add queues a job, unless limit jobs are there already.
func (q *queue) add(limit int, job func()) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.jobs) >= limit {
		return false
	}
	q.jobs = append(q.jobs, job)
	if q.drained == nil {
		q.drained = make(chan struct{})
		go q.work(job)
	}
	return true
}

func (q *queue) work(job func()) {
	for job != nil {
		job()
		job = q.next()
	}
}

func (q *queue) next() func() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.jobs = q.jobs[1:]; len(q.jobs) > 0 {
		return q.jobs[0]
	}
	close(q.drained)
	q.jobs, q.drained = nil, nil
	return nil
}

func (q *queue) isIdle() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.drained == nil
}

// idle returns a channel that is closed once the queue has nothing to do.
func (q *queue) idle() <-chan struct{} {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.drained != nil {
		return q.drained
	}
	done := make(chan struct{})
	close(done)
	return done
}
