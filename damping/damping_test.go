package damping_test

import (
	"fmt"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/regent/regent/damping"
)

func second(n int) time.Time { return time.Time{}.Add(time.Duration(n) * time.Second) }

func Example() {
	d := damping.New(damping.Config{UpHold: 30 * time.Second}, true)
	d.Observe(second(0), false)
	d.Observe(second(2), true)
	fmt.Println(d.Up(second(2)), d.Wait(second(2)))
	fmt.Println(d.Up(second(30)), d.Wait(second(30)))
	// Output:
	// false 28s
	// true 0s
}

func TestWhenUpIsReported(t *testing.T) {
	hold := damping.Config{UpHold: 30 * time.Second}
	stable := damping.Config{UpHold: 30 * time.Second, UpStable: 5 * time.Second}
	for name, c := range map[string]struct {
		cfg     damping.Config
		startUp bool
		flips   []int
		upAt    int
	}{
		"the hold counts from the down":   {hold, true, []int{0, 10}, 30},
		"each down restarts the wait":     {hold, true, []int{0, 10, 20, 21}, 50},
		"a long outage ends at once":      {hold, true, []int{0, 100}, 100},
		"down at start is no transition":  {hold, false, []int{1}, 1},
		"a long outage with up_stable":    {stable, true, []int{0, 100}, 105},
		"down at start with up_stable":    {stable, false, []int{1}, 6},
		"the longer of the two holds":     {stable, true, []int{0, 1}, 30},
		"a flap noticed after it is over": {hold, true, []int{7, 7}, 37},
	} {
		t.Run(name, func(t *testing.T) {
			d := damping.New(c.cfg, c.startUp)
			for _, at := range c.flips {
				d.Observe(second(at), !d.Raw())
			}
			last := second(c.flips[len(c.flips)-1])
			if got := last.Add(d.Wait(last)); !got.Equal(second(c.upAt)) || !d.Up(got) {
				t.Errorf("up after %v, want %ds", got.Sub(second(0)), c.upAt)
			}
		})
	}
}

func TestReconfigure(t *testing.T) {
	d := damping.New(damping.Config{UpHold: 30 * time.Second}, true)
	d.Observe(second(0), false)
	d.Observe(second(1), true)
	d.Reconfigure(damping.Config{UpHold: 10 * time.Second})
	if got := d.Wait(second(4)); got != 6*time.Second {
		t.Errorf("wait under a shorter hold = %v, want 6s", got)
	}
	d.Reconfigure(damping.Config{UpHold: time.Minute, UpStable: 20 * time.Second})
	if !d.Up(second(11)) {
		t.Error("a longer hold took down a group that was up")
	}
	d.Observe(second(12), false)
	d.Observe(second(13), true)
	if got := d.Wait(second(13)); got != 59*time.Second {
		t.Errorf("wait after the next flap = %v, want 59s", got)
	}
}

// The oracle keeps the whole history, one raw state a second, and reads the
// rule off it: up, with no transition inside its hold.
func TestAgreesWithOracle(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		hold, stable := rapid.IntRange(0, 8).Draw(t, "hold"), rapid.IntRange(0, 8).Draw(t, "stable")
		raw := rapid.SliceOfN(rapid.Bool(), 1, 20).Draw(t, "raw")
		for range 9 {
			raw = append(raw, true)
		}
		d := damping.New(damping.Config{
			UpHold:   time.Duration(hold) * time.Second,
			UpStable: time.Duration(stable) * time.Second,
		}, raw[0])
		for now, up := range raw {
			d.Observe(second(now), up)
			want := up
			for i := 1; i <= now; i++ {
				fell, rose := raw[i-1] && !raw[i], !raw[i-1] && raw[i]
				if fell && now-i < hold || rose && now-i < stable {
					want = false
				}
			}
			if got := d.Up(second(now)); got != want {
				t.Fatalf("second %d: up = %v, want %v", now, got, want)
			}
			if waiting := d.Wait(second(now)) > 0; waiting != (up && !want) {
				t.Fatalf("second %d: waiting = %v with raw %v, damped %v", now, waiting, up, want)
			}
		}
	})
}
