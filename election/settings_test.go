package election

import (
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/regent/regent/veto"
)

var noon = time.Unix(1e9, 0)

func TestSettingsConvergeInAnyOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var copies [3]Settings
		for range rapid.IntRange(1, 30).Draw(t, "steps") {
			i, name := rapid.IntRange(0, 2).Draw(t, "copy"), rapid.SampledFrom([]string{"", "a", "b"}).Draw(t, "name")
			switch s, writer := &copies[i], uint64(i+1); rapid.IntRange(0, 3).Draw(t, "op") {
			case 0:
				*s = s.WithRig(writer, Rig{Node: name, Since: noon, Until: noon.Add(time.Hour)})
			case 1:
				*s = s.WithFlag(writer, Flag{Kind: AllowedFlag, Name: name, On: rapid.Bool().Draw(t, "on")})
			case 2:
				*s = s.expire(noon.Add(time.Hour))
			default:
				*s = s.Merge(copies[(i+1)%3].Snapshot(noon).Settings(noon))
			}
		}
		x, y := copies[0].Merge(copies[1]).Merge(copies[2]), copies[2].Merge(copies[1].Merge(copies[0]))
		xa, _ := x.flag(AllowedFlag, "a")
		ya, _ := y.flag(AllowedFlag, "a")
		if x.digest() != y.digest() || x.rig.Node != y.rig.Node || xa != ya {
			t.Fatalf("%+v and %+v", x, y)
		}
	})
}

func TestALaterChangeWinsWhoeverMakesIt(t *testing.T) {
	first := Settings{}.WithRig(9, Rig{Node: "a"})
	if got := first.Merge(first.WithRig(1, Rig{Node: "b"})).Rig().Node; got != "b" {
		t.Errorf("the rig is for %q", got)
	}
}

// Members of neighbouring releases compare these numbers.
func TestDigestsDoNotChange(t *testing.T) {
	s := Settings{Vetoes: veto.Map{}.Add(7, veto.Veto{Name: "x"})}.WithRig(7, Rig{Node: "a"}).WithFlag(7, Flag{Kind: FeatureFlag, Name: "preempt"})
	if digest, key := s.digest(), groupKey("bond0"); digest != 15063423881400689577 || key != 596921408 {
		t.Errorf("digest %d, group key %d", digest, key)
	}
}
