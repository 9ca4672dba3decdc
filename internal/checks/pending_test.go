package checks

import "testing"

func TestCheckIsPendingUntilItsFirstResult(t *testing.T) {
	r := New(Config{Checks: []Check{{Name: "fails", Command: []string{"false"}}, {Name: "later", Command: []string{"true"}, ActiveOnly: true}}})
	if s := r.Snapshot(); !s[0].Pending || s[1].Pending {
		t.Errorf("before the first run: %+v", s)
	}
	go func() { _ = r.Run(t.Context()) }()
	<-r.Ready()
	if s := r.Snapshot()[0]; s.Pending || s.Passing {
		t.Errorf("after a failure: %+v", s)
	}
}
