<!-- Pass it with -settings, or name it in Ant's <ivy:settings>. -->
<ivysettings>
  <settings defaultResolver="sealgate"/>
  <resolvers>
    <ibiblio name="sealgate" m2compatible="true" root="http://127.0.0.1:8080/maven2/"/>
  </resolvers>
</ivysettings>
