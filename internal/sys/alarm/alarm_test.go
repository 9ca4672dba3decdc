package alarm

import (
	"os"
	"testing"
	"time"
)

func open(t *testing.T) *Alarm {
	a, err := New()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = a.Close() })
	return a
}

// never is beyond the time limit of any test.
func never() time.Time { return time.Now().Add(24 * time.Hour) }

func TestARingEndsOneSleep(t *testing.T) {
	a := open(t)
	a.Ring()
	a.Ring()
	a.Sleep(never())
	for range 2 { // The timer that has rung must not end the second.
		until := time.Now().Add(5 * time.Millisecond)
		if readable := a.Sleep(until); readable || time.Now().Before(until) {
			t.Errorf("woke %v early, readable %t", time.Until(until), readable)
		}
	}
}

func TestNoRingIsLost(t *testing.T) {
	a, work, until := open(t), make(chan int, 1), never()
	const rounds = 20000
	go func() {
		for i := range rounds {
			work <- i
			a.Ring()
		}
	}()
	for want := 0; want < rounds; {
		a.Sleep(until)
		if len(work) > 0 {
			if got := <-work; got != want {
				t.Fatalf("got %d, want %d", got, want)
			}
			want++
		}
	}
}

func TestUnreadDataEndsEverySleep(t *testing.T) {
	a := open(t)
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _, _ = r.Close(), w.Close() }()
	if err := a.Watch(int(r.Fd())); err != nil {
		t.Fatal(err)
	}
	go func() { _, _ = w.WriteString("x") }()
	for range 2 {
		if !a.Sleep(never()) {
			t.Error("it is not readable")
		}
	}
}
