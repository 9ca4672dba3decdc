package lab

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// DefaultRate is how many times a second a client asks, unless told otherwise.
	DefaultRate = 2000
	// FineRate is how many times a second it asks during [Client.Sharpen].
	FineRate = 12_500
	// lastAnswerWait is how long a client that is stopped waits before it calls its last request lost.
	lastAnswerWait = 250 * time.Millisecond
)

// ClientOptions describes a client. The zero value asks the first virtual address at [DefaultRate].
type ClientOptions struct {
	// Address is what to ask, such as [Virtual6] in a dual-stack lab.
	Address string
	// Rate is the number of requests a second.
	Rate int
	// Punctual asks for real-time priority, so that a busy machine delays no request. Only root gets it.
	Punctual bool
}

// Report is what a client saw from its first answer on.
type Report struct {
	Sent, Lost int
	// LongestGap is the longest time without an answer. It is never less than one period.
	LongestGap time.Duration
	// GapBegan is when the last answer before that gap arrived.
	GapBegan time.Time
	// Outage is the longest gap that ended with a request lost or with another box answering, so that a mere
	// pause of the client is none. OutageBegan is when the last answer before it arrived.
	Outage      time.Duration
	OutageBegan time.Time
	// Blur is how much of Outage may be the client's own: the time between its requests at either end.
	Blur time.Duration
	// LongestPause is the longest time between two requests. A gap no longer than this is the client's own.
	LongestPause time.Duration
	// Answerers names the boxes that answered, one entry for each turn: b, a, b.
	Answerers []string
}

func (r *Report) noteGap(from, to time.Time) {
	if gap := to.Sub(from); gap > r.LongestGap {
		r.LongestGap, r.GapBegan = gap, from
	}
}

// Client pings an address at a steady rate.
type Client struct {
	lab      *Lab
	socket   *echoSocket
	stopping atomic.Bool
	done     chan struct{}
	err      error // set before done is closed

	mu                   sync.Mutex
	report               Report
	sent, answered       int
	first, latest        int // sequence numbers of answered requests
	lastSent, lastAnswer time.Time
	fineUntil            time.Time
	// spacing is the time from the request before the latest to the latest, and afterAnswer that from
	// the last answered request to the next.
	spacing, afterAnswer time.Duration
}

// Ask starts a client, and returns when it has had its first answer. Close stops it at the latest.
func (l *Lab) Ask(options ClientOptions) (*Client, error) {
	address, err := netip.ParseAddr(cmp.Or(options.Address, l.Virtual()[0].Addr().String()))
	if err != nil {
		return nil, err
	}
	if options.Rate < 0 {
		return nil, fmt.Errorf("a client cannot ask %d times a second", options.Rate)
	}
	c := &Client{lab: l, done: make(chan struct{})}
	if c.socket, err = newEchoSocket(l.Client.Namespace, address); err != nil {
		return nil, fmt.Errorf("start a client: %w", err)
	}
	l.mu.Lock()
	l.clients = append(l.clients, c)
	l.mu.Unlock()
	go func() {
		defer close(c.done)
		c.err = errors.Join(c.run(options), c.socket.close())
	}()
	err = Wait("an answer from "+address.String(), func() error {
		if c.Answerer() == "" {
			return errNotYet
		}
		return nil
	})
	if err != nil {
		_, stopErr := c.Stop()
		return nil, errors.Join(err, stopErr)
	}
	return c, nil
}

func (c *Client) run(options ClientOptions) error {
	runtime.LockOSThread() // for good, as the thread's priority may change
	if options.Punctual {
		// Without the privilege the client still works, and LongestPause shows what that cost.
		_ = unix.SchedSetAttr(0, &unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: 1, Flags: unix.SCHED_FLAG_RESET_ON_FORK}, 0)
	}
	// By default the kernel may lengthen each sleep by 50 µs.
	if err := unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0); err != nil {
		return err
	}
	usual := time.Second / time.Duration(cmp.Or(options.Rate, DefaultRate))
	pace := NewPacer(usual)
	for !c.stopping.Load() {
		if err := errors.Join(c.collect(), c.send()); err != nil {
			return err
		}
		pace.period = c.period(usual)
		pace.Wait()
	}
	for end := time.Now().Add(lastAnswerWait); c.latest < c.sent && time.Now().Before(end); pace.Wait() {
		if err := c.collect(); err != nil {
			return err
		}
	}
	return nil
}

// Sharpen has the client ask at [FineRate] for a while, from its next request on. That takes a good part
// of a core.
func (c *Client) Sharpen(length time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.fineUntil = time.Now().Add(length)
}

func (c *Client) period(usual time.Duration) time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.lastSent.Before(c.fineUntil) {
		return time.Second / FineRate
	}
	return usual
}

func (c *Client) send() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	if c.answered > 0 {
		c.spacing = now.Sub(c.lastSent)
		c.report.LongestPause = max(c.report.LongestPause, c.spacing)
		if c.latest == c.sent {
			c.afterAnswer = c.spacing
		}
	}
	c.sent, c.lastSent = c.sent+1, now
	return c.socket.send(c.sent)
}

func (c *Client) collect() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for {
		reply, err := c.socket.receive()
		if errors.Is(err, unix.EAGAIN) {
			return nil
		}
		if err != nil {
			return err
		}
		c.note(reply)
	}
}

func (c *Client) note(reply echoReply) {
	// The report begins with an answer to the latest request. Older ones waited in the neighbour
	// queue, and those after them may have found it full.
	if c.answered == 0 && reply.sequence == c.sent {
		c.first, c.lastAnswer = reply.sequence, reply.at
	}
	if c.first == 0 || reply.sequence < c.first {
		return
	}
	c.answered++
	c.report.noteGap(c.lastAnswer, reply.at)
	name := "unknown"
	if i := reply.ttl - baseTTL - 1; i >= 0 && i < len(c.lab.boxes) {
		name = c.lab.boxes[i].Name
	}
	turns := c.report.Answerers
	another := len(turns) == 0 || turns[len(turns)-1] != name
	if another {
		c.report.Answerers = append(turns, name)
	}
	if gap := reply.at.Sub(c.lastAnswer); (another || reply.sequence > c.latest+1) && gap > c.report.Outage {
		c.report.Outage, c.report.OutageBegan, c.report.Blur = gap, c.lastAnswer, min(gap, c.afterAnswer+c.spacing)
	}
	c.latest, c.lastAnswer = max(c.latest, reply.sequence), reply.at
}

// Answerer returns the name of the box that gave the latest answer.
func (c *Client) Answerer() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.report.Answerers) == 0 {
		return ""
	}
	return c.report.Answerers[len(c.report.Answerers)-1]
}

// AnsweredBy returns an error unless the latest answer came from the box.
func (c *Client) AnsweredBy(box *Box) error {
	if last := c.Answerer(); last != box.Name {
		return fmt.Errorf("the client's last answer came from %s", last)
	}
	return nil
}

// WaitAnswer waits until the box answers a request that is sent after the call.
func (c *Client) WaitAnswer(box *Box) error {
	c.mu.Lock()
	before := c.sent
	c.mu.Unlock()
	return Wait("the client to be answered by "+box.Name, func() error {
		c.mu.Lock()
		fresh := c.latest > before
		c.mu.Unlock()
		if !fresh {
			return errors.New("nobody answers")
		}
		return c.AnsweredBy(box)
	})
}

// Stop ends the client and returns its report. An outage that has not ended counts up to now.
func (c *Client) Stop() (Report, error) {
	c.stopping.Store(true)
	<-c.done
	report := c.report
	report.Answerers = slices.Clone(report.Answerers)
	report.Sent = c.sent - max(c.first, 1) + 1
	report.Lost = report.Sent - c.answered
	report.noteGap(c.lastAnswer, c.lastSent)
	return report, c.err
}
