package bench

import (
	"errors"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/regent/regent/internal/testing/lab"
)

const (
	stormInterfaces = 1000
	stormRate       = 10_000 // link events a second
	stormTick       = time.Millisecond
	// stormBurst bounds how much of a delay is made up for at once.
	stormBurst = 100
)

// storm is a box full of interfaces that have nothing to do with failover, and keep changing.
type storm struct {
	box   *lab.Namespace
	links []netlink.Link
}

func newStorm(box *lab.Namespace, interfaces int) (*storm, error) {
	s := &storm{box: box}
	for i := range interfaces / 2 {
		ends := []string{fmt.Sprintf("left%d", i), fmt.Sprintf("right%d", i)}
		if err := box.Veth(ends[0], box, ends[1]); err != nil {
			return nil, err
		}
		for _, name := range ends {
			link, err := box.Link(name)
			if err != nil {
				return nil, err
			}
			s.links = append(s.links, link)
		}
	}
	return s, nil
}

// rage causes events until calm is called, which returns how many there were a second. Each new alias
// makes the kernel send one whole RTM_NEWLINK, and unlike a carrier change it is never put off or merged.
// A nil storm does nothing.
func (s *storm) rage() (calm func() (rate float64, err error)) {
	if s == nil {
		return func() (float64, error) { return 0, nil }
	}
	var stopping atomic.Bool
	var done sync.WaitGroup
	var events int
	var err error
	start := time.Now()
	done.Go(func() {
		for pace := lab.NewPacer(stormTick); err == nil && !stopping.Load(); pace.Wait() {
			due := min(int(time.Since(start).Seconds()*stormRate), events+stormBurst)
			for ; err == nil && events < due; events++ {
				err = s.box.Netlink().LinkSetAlias(s.links[events%len(s.links)], strconv.Itoa(events))
			}
		}
	})
	return func() (float64, error) {
		stopping.Store(true)
		done.Wait()
		if err != nil {
			return 0, errors.Join(errors.New("the storm of link events broke off"), err)
		}
		return float64(events) / time.Since(start).Seconds(), nil
	}
}
