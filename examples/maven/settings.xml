<!-- Save as ~/.m2/settings.xml. -->
<settings>
  <mirrors>
    <!-- "*" also covers the repositories that POMs declare, so nothing goes around the gate. -->
    <mirror>
      <id>sealgate</id>
      <mirrorOf>*</mirrorOf>
      <url>http://127.0.0.1:8080/maven2/</url>
    </mirror>
  </mirrors>
  <!-- Used only if the gate asks for credentials. The password may be a token. -->
  <servers>
    <server>
      <id>sealgate</id>
      <username>${env.MIRROR_USER}</username>
      <password>${env.MIRROR_PASSWORD}</password>
    </server>
  </servers>
</settings>
