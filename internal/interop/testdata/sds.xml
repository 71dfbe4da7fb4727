<?xml version="1.0" encoding="ISO-8859-1"?>
<!-- A SIPp scenario: one SDS that asks for a delivery report. The test writes its two binary bodies. -->
<scenario name="MCData SDS to a radio">
  <send retrans="500"><![CDATA[
MESSAGE sip:iwf-pf@lmr.example.org SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
Max-Forwards: 70
From: <sip:cf@mc.example.org>;tag=[pid]
To: <sip:iwf-pf@lmr.example.org>
Call-ID: [call_id]
CSeq: 1 MESSAGE
Accept-Contact: *;+g.3gpp.mcdata.sds;require;explicit
Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds";require;explicit
P-Asserted-Identity: <sip:cf@mc.example.org>
P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata.sds
Content-Type: multipart/mixed;boundary=part
Content-Length: [len]

--part
Content-Type: application/vnd.3gpp.mcdata-info+xml

<mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>
<request-type>one-to-one-sds</request-type>
<mcdata-request-uri type="Normal"><mcdataURI>sip:2001@lmr.example.org</mcdataURI></mcdata-request-uri>
<mcdata-calling-user-id type="Normal"><mcdataURI>sip:anna@mc.example.org</mcdataURI></mcdata-calling-user-id>
</mcdata-Params></mcdatainfo>
--part
Content-Type: application/vnd.3gpp.mcdata-signalling

[file name="signalling.bin"]
--part
Content-Type: application/vnd.3gpp.mcdata-payload

[file name="payload.bin"]
--part--
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200"/>
</scenario>
