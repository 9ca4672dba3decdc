package agent

import (
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

// stopLimit bounds the wait for parts that hang on a stalled disk.
const stopLimit = 5 * time.Second

// services runs the agent's parts. They outlive the signal to stop, because the
// handover that it begins needs them.
type services struct {
	ctx     context.Context
	cancel  context.CancelFunc
	group   errgroup.Group
	failed  func()
	closers []func()
}

func newServices(failed func()) *services {
	s := &services{failed: failed}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s
}

// start runs a part. If it fails, the agent stops cleanly with its error.
func (s *services) start(run func(context.Context) error) {
	s.group.Go(func() error {
		err := run(s.ctx)
		if err != nil {
			s.failed()
		}
		return err
	})
}

// afterwards has something closed once every part has ended, last first.
func (s *services) afterwards(closer func()) { s.closers = append(s.closers, closer) }

func (s *services) stop() error {
	s.cancel()
	done := make(chan error, 1)
	go func() {
		err := s.group.Wait()
		for _, closer := range slices.Backward(s.closers) {
			closer()
		}
		done <- err
	}()
	select {
	case err := <-done:
		return err
	case <-time.After(stopLimit):
		return errors.New("gave up waiting for a part to stop; the disk may be stalled")
	}
}
