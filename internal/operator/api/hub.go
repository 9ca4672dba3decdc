package api

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/regent/regent/client"
)

// backlog is how many events a reader may be behind before it misses some:
// many times what a failover produces.
const backlog = 256

// Hub hands events to the API's readers. The zero value is ready for use.
type Hub struct {
	mu      sync.Mutex
	readers map[*reader]struct{}
}

type reader struct {
	queue chan client.Event
	// missed counts the events dropped since the queue filled. While it is
	// not zero nothing is queued, so the gap is at the end of the queue.
	// The hub's mutex guards it.
	missed int
}

// Publish never blocks: a reader that is too far behind misses the event, and
// is told so. The caller must not change event.Fields afterwards.
func (h *Hub) Publish(event client.Event) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for r := range h.readers {
		if r.missed > 0 || len(r.queue) == cap(r.queue) {
			r.missed++
			continue
		}
		r.queue <- event
	}
}

// watched says whether anybody would get an event.
func (h *Hub) watched() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.readers) > 0
}

// follow sends an opening event, then all that are published until ctx ends or
// send fails.
func (h *Hub) follow(ctx context.Context, send func(client.Event) error) error {
	r := h.join()
	defer h.leave(r)
	event := client.Event{Time: time.Now(), Event: "stream", Level: client.LevelInfo, Message: "following the agent's events"}
	for {
		if err := send(event); err != nil {
			return err
		}
		if n := h.takeMissed(r); n > 0 {
			event = client.Event{
				Time: time.Now(), Event: "missed", Level: client.LevelWarning,
				Message: fmt.Sprintf("this reader fell behind and missed %d events; see the agent's log", n),
				Fields:  map[string]string{"count": fmt.Sprint(n)},
			}
			continue
		}
		select {
		case event = <-r.queue:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (h *Hub) join() *reader {
	r := &reader{queue: make(chan client.Event, backlog)}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.readers == nil {
		h.readers = map[*reader]struct{}{}
	}
	h.readers[r] = struct{}{}
	return r
}

func (h *Hub) leave(r *reader) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.readers, r)
}

// takeMissed returns the size of the gap once the reader has come to it.
func (h *Hub) takeMissed(r *reader) int {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(r.queue) > 0 {
		return 0
	}
	n := r.missed
	r.missed = 0
	return n
}
