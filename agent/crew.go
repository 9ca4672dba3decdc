package agent

import (
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

// stopPatience bounds the wait for parts that hang on a stalled disk.
const stopPatience = 5 * time.Second

// A crew runs the agent's parts. They outlive the signal to stop, because the
// handover that it begins needs them.
type crew struct {
	ctx     context.Context
	cancel  context.CancelFunc
	group   errgroup.Group
	failed  func()
	closers []func()
}

func newCrew(failed func()) *crew {
	c := &crew{failed: failed}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	return c
}

// start runs a part. If it fails, the agent stops cleanly with its error.
func (c *crew) start(run func(context.Context) error) {
	c.group.Go(func() error {
		err := run(c.ctx)
		if err != nil {
			c.failed()
		}
		return err
	})
}

// afterwards has something closed once every part has ended, last first.
func (c *crew) afterwards(closer func()) { c.closers = append(c.closers, closer) }

func (c *crew) dismiss() error {
	c.cancel()
	done := make(chan error, 1)
	go func() {
		err := c.group.Wait()
		for _, closer := range slices.Backward(c.closers) {
			closer()
		}
		done <- err
	}()
	select {
	case err := <-done:
		return err
	case <-time.After(stopPatience):
		return errors.New("gave up waiting for a part to stop; the disk may be stalled")
	}
}
