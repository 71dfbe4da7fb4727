package mcdata

import "testing"

func TestServiceTags(t *testing.T) {
	for s, want := range map[Service]string{
		ServiceMCData: "g.3gpp.mcdata", ServiceSDS: "g.3gpp.mcdata.sds", ServiceFD: "g.3gpp.mcdata.fd",
	} {
		if got := s.FeatureTag(); got != want {
			t.Errorf("%s has the tag %s, want %s", s, got, want)
		}
	}
	if got, want := ServiceSDS.ICSIRef(), "urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
