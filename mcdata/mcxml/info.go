package mcxml

import (
	"errors"
	"fmt"
	"strings"

	"github.com/iwfd/iwfd/mcdata"
)

const nsInfo = "urn:3gpp:ns:mcdataInfo:1.0"

// The wrappers of the schema's contentType.
const (
	wrapURI     = "mcdataURI"
	wrapString  = "mcdataString"
	wrapBoolean = "mcdataBoolean"
)

// RequestType says what a request asks for. Values without a constant are kept.
type RequestType string

// The request types of TS 24.282 D.1.3 that are served, and the one that
// TS 29.582 D.1.3 adds, which travels in anyExt.
const (
	OneToOneSDS              RequestType = "one-to-one-sds"
	GroupSDS                 RequestType = "group-sds"
	OneToOneFD               RequestType = "one-to-one-fd"
	GroupFD                  RequestType = "group-fd"
	OneToOneSDSSession       RequestType = "one-to-one-sds-session"
	GroupSDSSession          RequestType = "group-sds-session"
	OneToOneIPConn           RequestType = "one-to-one-ipconn"
	DiscoveryRequest         RequestType = "msf-disc-req"
	DiscoveryResponse        RequestType = "msf-disc-res"
	Notify                   RequestType = "notify"
	InterworkingSecurityData RequestType = "Interworking Security Data message"
)

// Flag is a boolean element, whose absence means something else than false.
type Flag uint8

// The states of a Flag.
const (
	Absent Flag = iota
	True
	False
)

// FlagOf returns True or False.
func FlagOf(b bool) Flag {
	if b {
		return True
	}
	return False
}

// String returns "true", "false", or "" for Absent.
func (f Flag) String() string {
	switch f {
	case True:
		return "true"
	case False:
		return "false"
	}
	return ""
}

func parseFlag(text string) (Flag, error) {
	switch strings.ToLower(text) {
	case "":
		return Absent, nil
	case "true", "1":
		return True, nil
	case "false", "0":
		return False, nil
	}
	return Absent, errors.New("neither true nor false")
}

// Info is an application/vnd.3gpp.mcdata-info+xml document (TS 24.282 D.1). A
// zero field is an absent element.
type Info struct {
	AccessToken   string          // mcdata-access-token
	RequestType   RequestType     // request-type
	RequestURI    mcdata.ID       // mcdata-request-uri
	CallingUser   mcdata.ID       // mcdata-calling-user-id
	CalledParty   mcdata.ID       // mcdata-called-party-id
	CallingGroup  mcdata.ID       // mcdata-calling-group-id
	OriginatedBy  mcdata.ID       // originated-by
	ClientID      mcdata.ClientID // mcdata-client-id
	ControllerPSI mcdata.ID       // mcdata-controller-psi
	Organisation  string          // mc-org

	Alert             Flag // alert-ind
	Emergency         Flag // emergency-ind
	ImminentPeril     Flag // imminentperil-ind
	AlertReceived     Flag // alert-ind-rcvd
	EmergencyReceived Flag // emergency-ind-rcvd
	MultipleDevices   Flag // multiple-devices-ind
	GatewayUE         Flag // gw-mcdata-usage

	Extensions []Extension // the schema's other anyExt elements
}

// DecodeInfo decodes an mcdata-info document. Any element may stand in or out of
// anyExt, and of a repeated one the last counts.
func DecodeInfo(document []byte) (Info, error) {
	return decode(document, nsInfo, "mcdatainfo", (*Info).read)
}

func (i *Info) read(parent *element) error {
	for n := range parent.children {
		switch e := &parent.children[n]; {
		case e.name == "EncryptedData" && e.in(nsEncryption):
			return ErrEncrypted
		case !e.in(nsInfo):
		case e.name == "mcdata-Params" || e.name == "anyExt":
			if err := i.read(e); err != nil {
				return err
			}
		default:
			if err := i.readElement(e); err != nil {
				return fmt.Errorf("%.40s: %w", e.name, err)
			}
		}
	}
	return nil
}

func (i *Info) readElement(e *element) error {
	text, err := e.value(nsInfo, wrapURI, wrapString, wrapBoolean)
	if err != nil {
		return err
	}
	switch e.name {
	case "mcdata-access-token":
		i.AccessToken = text
	case "request-type":
		if i.RequestType != InterworkingSecurityData { // which may come beside an ordinary type
			i.RequestType = RequestType(text)
		}
	case "mcdata-request-uri":
		i.RequestURI, err = optionalID(text)
	case "mcdata-calling-user-id", "mcdata-calling-user-identity", "mcdata-calling-userid":
		// The schema has the first spelling; the procedures also use the others.
		i.CallingUser, err = optionalID(text)
	case "mcdata-called-party-id":
		i.CalledParty, err = optionalID(text)
	case "mcdata-calling-group-id":
		i.CallingGroup, err = optionalID(text)
	case "originated-by":
		i.OriginatedBy, err = optionalID(text)
	case "mcdata-client-id":
		i.ClientID = clientID(text)
	case "mcdata-controller-psi":
		i.ControllerPSI, err = optionalID(text)
	case "mc-org":
		i.Organisation = text
	case "alert-ind":
		i.Alert, err = parseFlag(text)
	case "emergency-ind":
		i.Emergency, err = parseFlag(text)
	case "imminentperil-ind":
		i.ImminentPeril, err = parseFlag(text)
	case "alert-ind-rcvd":
		i.AlertReceived, err = parseFlag(text)
	case "emergency-ind-rcvd":
		i.EmergencyReceived, err = parseFlag(text)
	case "multiple-devices-ind":
		i.MultipleDevices, err = parseFlag(text)
	case "gw-mcdata-usage":
		i.GatewayUE, err = parseFlag(text)
	default:
		if x, ok := readExtension(e, text); ok {
			i.Extensions = append(i.Extensions, x)
		}
	}
	return err
}

// clientID copies the text: a client ID is kept for long, and would otherwise
// keep its whole document in memory.
func clientID(text string) mcdata.ClientID { return mcdata.ClientID(strings.Clone(text)) }

// Encode returns the document.
func (i Info) Encode() []byte {
	plainType, extendedType := i.RequestType, RequestType("")
	if i.RequestType == InterworkingSecurityData {
		plainType, extendedType = extendedType, plainType
	}

	w := newWriter(768 + len(i.AccessToken))
	w.markup(`<mcdatainfo xmlns="` + nsInfo + `"><mcdata-Params>`)
	w.wrapped("mcdata-access-token", wrapString, i.AccessToken)
	w.leaf("request-type", string(plainType))
	w.wrapped("mcdata-request-uri", wrapURI, string(i.RequestURI))
	w.wrapped("mcdata-calling-user-id", wrapURI, string(i.CallingUser))
	w.wrapped("mcdata-called-party-id", wrapURI, string(i.CalledParty))
	w.wrapped("mcdata-calling-group-id", wrapURI, string(i.CallingGroup))
	w.wrapped("alert-ind", wrapBoolean, i.Alert.String())
	w.wrapped("originated-by", wrapURI, string(i.OriginatedBy))
	w.wrapped("mcdata-client-id", wrapString, string(i.ClientID))
	w.wrapped("mcdata-controller-psi", wrapURI, string(i.ControllerPSI))
	w.leaf("gw-mcdata-usage", i.GatewayUE.String())

	var ext writer
	ext.leaf("request-type", string(extendedType))
	ext.leaf("emergency-ind", i.Emergency.String())
	ext.leaf("imminentperil-ind", i.ImminentPeril.String())
	ext.leaf("alert-ind-rcvd", i.AlertReceived.String())
	ext.leaf("emergency-ind-rcvd", i.EmergencyReceived.String())
	ext.leaf("mc-org", i.Organisation)
	ext.wrapped("multiple-devices-ind", wrapBoolean, i.MultipleDevices.String())
	for _, x := range i.Extensions {
		x.write(&ext)
	}
	if len(ext) > 0 {
		w.markup("<anyExt>", string(ext), "</anyExt>")
	}
	w.markup("</mcdata-Params></mcdatainfo>")
	return w
}
