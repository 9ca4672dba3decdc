package resource

import (
	"testing"
	"time"
)

func TestEveryDutyCountsInThePlan(t *testing.T) {
	bare := Plan{HookTimeout: time.Second}
	if bare.HasDuties() {
		t.Error("a plan without hooks, units or resources has duties")
	}
	for longer, p := range map[time.Duration]Plan{
		0:           {OnStandby: []string{"true"}},
		unitTimeout: {Units: []string{"one"}},
		time.Hour:   {Resources: []Spec{{Name: "db", Timeout: time.Hour}}},
	} {
		if p.HookTimeout = bare.HookTimeout; !p.HasDuties() || p.Patience() != bare.Patience()+longer {
			t.Errorf("%+v: duties %t, patience %s", p, p.HasDuties(), p.Patience())
		}
	}
}
