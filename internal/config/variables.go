package config

import (
	"errors"
	"os"

	"github.com/spf13/viper"

	"github.com/regent/regent/internal/cluster/keys"
)

// variablesAlone stands in for the file's name where there is no file.
const variablesAlone = "the environment"

// needsNoFile tells whether variables are the whole configuration, as in a
// container. A file that was asked for by name must exist.
func needsNoFile(path string) bool {
	given := func(key string) bool { return trimmed(os.Getenv(variable(key))) != "" }
	return (given("cluster") || given("supervisors")) && path == MainInstance.Path() && !exists(path)
}

// bindKey has the key itself, if a variable holds it, take key_file's place.
func (r *reader) bindKey(layers *viper.Viper, flags Overrides) {
	if trimmed(os.Getenv(keys.Variable)) == "" || flags.KeyFile != "" {
		return
	}
	if other := variable("key_file"); trimmed(os.Getenv(other)) != "" {
		r.add(Fault{File: keys.Variable, Problem: other + " is set too", Mend: "keep one of the two"})
	}
	layers.Set("key_file", &value{origin: origin{source: keys.Variable}, shape: shapeScalar, text: os.DevNull})
}

func (r *reader) readKeyVariable(c *Config) {
	var err error
	c.Keys, err = keys.FromVariable()
	if refusal, ok := errors.AsType[*keys.Error](err); ok {
		r.add(Fault{File: keys.Variable, Problem: refusal.Problem, Mend: refusal.Mend})
	}
}
