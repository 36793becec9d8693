<!-- Save as ~/.m2/settings.xml.
     With Maven 3.10 or 4, these settings turn trusted checksums off. If you use them, take settings-3.10.xml. -->
<settings>
  <!-- Maven would trust what the usual folder already has from Central, which the gate has never seen. -->
  <localRepository>${user.home}/.m2/sealgate</localRepository>
  <mirrors>
    <!-- "*" also covers the repositories that POMs declare, so nothing goes around the gate.
         The ID is "central" because Maven finds its trusted checksums by that ID. Another would turn them off. -->
    <mirror>
      <id>central</id>
      <mirrorOf>*</mirrorOf>
      <!-- If a build fails and Maven shows no cause, the gate's /denials has it: http://127.0.0.1:8080/denials -->
      <url>http://127.0.0.1:8080/maven2/</url>
    </mirror>
  </mirrors>
  <!-- Used only if the gate asks for credentials. The password may be a token.
       If you publish to Central, give that server another ID, so that its password is not sent to the gate. -->
  <servers>
    <server>
      <id>central</id>
      <username>${env.MIRROR_USER}</username>
      <password>${env.MIRROR_PASSWORD}</password>
    </server>
  </servers>
</settings>
