package recovery

import "testing"

func TestVerdicts(t *testing.T) {
	// A monitor passes (+), fails (-), or fails under a veto (v).
	for results, want := range map[string]string{
		"++-++-": "wwrwwr",
		"---":    "rgg",
		"-+-+-":  "rwgwg",
		"--++-":  "rgwwr",
		"vv+v-":  "sswsr",
		"-v":     "rg",
	} {
		var r Record
		var got string
		for _, result := range results {
			verdict := r.Judge(result == '+', result == 'v')
			if got += map[Verdict]string{Well: "w", Restart: "r", Spare: "s", GiveUp: "g"}[verdict]; verdict == Restart {
				r.Restarted()
			}
		}
		if got != want {
			t.Errorf("%s gives %s, want %s", results, got, want)
		}
	}
}
