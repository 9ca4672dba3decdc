package recipes

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/role/ocf"
	"github.com/regent/regent/internal/testing/lab"
)

// A cloud's agent calls the cloud's metadata service for every action but meta-data. So this test only
// parses the file, where regent check would also validate it, and runs meta-data without a network.
func TestCloudAddressHasTheParametersOfItsAgent(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "regent.yaml")
	lab.Must(t, os.WriteFile(path, []byte(printed(t, "A cloud address")[configPath]), 0o600))
	cfg, err := config.LoadSettings(path, config.Overrides{Node: "a"})
	lab.Must(t, err)
	address := cfg.Resources[0]

	root := filepath.Join(lab.Tool(t, "ocf-tester"), "../../lib/ocf")
	ask := lab.TestNamespace(t).Command(filepath.Join(root, "resource.d", address.OCF.Provider, address.OCF.Type), string(ocf.MetaData))
	ask.Env = append(os.Environ(), "OCF_ROOT="+root)
	output, err := ask.Output()
	lab.Must(t, err)
	agent, err := ocf.Parse(string(output))
	lab.Must(t, err)

	for name := range address.Params {
		if !agent.Takes(name) {
			t.Errorf("%s has no parameter %s", address.OCF, name)
		}
	}
	for _, p := range agent.Parameters {
		if p.Needed() && address.Params[p.Name] == "" {
			t.Errorf("%s needs the parameter %s", address.OCF, p.Name)
		}
	}
	if agent.Promotable() || address.Timeout < agent.AdvisedTimeout() {
		t.Errorf("%s is promotable, or advises a timeout over %s", address.OCF, address.Timeout)
	}
}
